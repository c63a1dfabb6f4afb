import pytest

import sionna_cp as cp
from sionna_cp.scenarios.resolving import resolve

BAND = cp.Scenario(channel="rayleigh", resource_blocks=52, subband_rbs=4, schemes=["type1", "sum"])


@pytest.mark.parametrize(
    ("options", "bits"),
    [
        ({}, 30),
        ({"streams": 2}, 19),
        ({"subband_rbs": None}, 6),
        ({"ports": 32, "panel_rows": 2}, 34),
        ({"link_adaptation": True}, 30),
    ],
)
def test_by_default_a_sum_has_type1s_bits(options, bits):
    setup = resolve(BAND.replace(**options))
    assert list(map(setup.feedback_bits, setup.schemes)) == [bits, bits]


def test_under_link_adaptation_tracking_pays_for_every_rank():
    options = {"link_adaptation": True, "report_period": 10, "schemes": ["sum:tracking=true"]}
    setup = resolve(BAND.replace(**options))
    assert setup.feedback_bits(setup.schemes[0]) == 30 + 19


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("sum", {"ports": 10}, "Type-I does not exist for 5 x 1 x 2 .* Give bits"),
        ("sum:restart=4", {}, "restart needs tracking=true"),
        ("sum:tracking=true", {}, "Set report_period"),
        ("sum:bits=3", {}, "between 4 and 1000"),
        ("sum:bits=99", {"streams": 5, "rx": 8}, "rank, on 8 ports, must be between 1 and 4"),
    ],
)
def test_a_sum_that_cannot_work_is_refused(scheme, options, message):
    with pytest.raises(ValueError, match=message):
        resolve(BAND.replace(schemes=[scheme], **options))


def test_in_a_study_tracking_gains_and_is_stored(tmp_path):
    schemes = ["sum:bits=12", "sum:bits=12,tracking=true,restart=4", "mrt"]
    scenario = cp.Scenario(
        study="gain", channel="rayleigh", schemes=schemes, report_period=1, report_history=4,
        slots=128, batch_size=128,
    )  # fmt: skip
    plain, tracked, limit = (row["gain_db"] for row in cp.run(scenario, tmp_path).rows())
    assert plain + 0.3 < tracked < limit
    stored = cp.load_result(tmp_path).codebooks[schemes[0]]
    assert cp.Codebook.from_dict(stored) == cp.SumCodebook(4, bits=12)
