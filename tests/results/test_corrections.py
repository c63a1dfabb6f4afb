"""Which stored runs are cautioned for the searches of earlier releases."""

import json
import pathlib

import pytest

import sionna_cp as cp
from sionna_cp.results.storage import resuming
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.resolving import resolve

STORED = pathlib.Path(__file__).parents[1] / "released" / "0.2.0-long" / "results.json"


@pytest.mark.parametrize(
    ("scheme", "streams", "fault"),
    [
        ("cp:bits=6", 2, "one at a time"),
        ("mrt", 2, "one at a time"),
        ("type2", 1, "searched Type-II and eType-II less well"),
        ("cp:bits=6", 1, None),
        ("type1:mode=2", 2, None),
    ],
)
def test_a_stored_run_is_cautioned_if_its_search_was_mended(scheme, streams, fault, tmp_path):
    stored = json.loads(STORED.read_text())
    stored["scenario"] |= {"schemes": ["type1", scheme, "random"], "streams": streams}
    (tmp_path / "results.json").write_text(json.dumps(stored))
    found = [x for x in cp.load_result(tmp_path).warnings() if "earlier sionna_cp" in x]
    assert [fault in x for x in found] == [True] if fault else not found


@pytest.mark.parametrize(("ports", "is_corrected"), [(4, True), (8, False)])
def test_so_is_one_whose_etype2_search_met_the_fault_in_xla(ports, is_corrected):
    band = {"resource_blocks": 52, "subband_rbs": 4}
    scenario = cp.Scenario(schemes=["etype2:r=2"], ports=ports, streams=2, **band)
    assert ("eType-II norm" in cp.Result.start(resolve(scenario), None).corrected) == is_corrected


def test_so_is_one_with_a_class_that_may_have_had_a_parent(tmp_path):
    (tmp_path / "results.json").write_text(STORED.read_text().replace("DFTCodebook", "Bent"))
    assert any(
        "search a Codebook class of your own" in x for x in cp.load_result(tmp_path).warnings()
    )


@pytest.mark.parametrize(
    ("scheme", "k", "is_cautioned"),
    [
        ("cp:k=4", 4, True),
        ("cp:k=4,width=64", 4, False),
        ("cp:k=3", 3, False),
        ("cp:k=8", 8, False),
    ],
)
def test_so_is_one_with_a_long_code_that_is_now_listed(scheme, k, is_cautioned, tmp_path):
    stored = json.loads(STORED.read_text())
    stored["scenario"] |= {"schemes": ["dft", scheme, "random"], "ports": 64}
    stored["codebooks"] = {scheme: cp.CPCodebook(64, k).to_dict()}
    (tmp_path / "results.json").write_text(json.dumps(stored))
    warnings = cp.load_result(tmp_path).warnings()
    assert any("now searched exhaustively" in x for x in warnings) == is_cautioned


def test_a_scheme_with_a_mended_search_may_join_a_stored_run_without_one():
    def begun(*schemes):
        return cp.Result.start(resolve(cp.Scenario(schemes=schemes)), None)

    stored, both = begun("type1"), begun("type1", "type2")
    assert both.corrected and resuming._difference(both, stored) is None
    stored.corrected = ["a later one"]
    assert "from a later sionna_cp" in resuming._difference(both, stored)
    stored = begun("type2")
    stored.corrected = []
    assert "searched Type-II and eType-II less well" in resuming._difference(both, stored)


FILE = {"shape": [8, 2, 8, 1, 72], "sha256": ""}


@pytest.mark.parametrize(
    ("fault", "touched", "spared", "channels"),
    [
        ("only they faded", {"harq": 2}, {"speed_kmh": 0}, None),
        ("only they faded", {"harq": 2}, {"channel": "rayleigh"}, None),
        (
            "keeps a track for each rank",
            {"schemes": ["tracking:bits=6"], "report_period": 5, "link_adaptation": True},
            {"streams": 1},
            None,
        ),
        (
            "another size than NR",
            {"mcs_table": 1, "mcs": 11, "resource_blocks": 112, "streams": 4, "rx": 4},
            {"mcs": 12},
            None,
        ),
        ("users from different draws", {"users": 2}, {"users": 1}, FILE),
        ("did not synchronise", {"channel_file": "h.npz"}, {"perfect_csi": True}, FILE),
    ],
)
def test_runs_from_before_a_repair_are_cautioned_if_it_bears_on_them(
    fault, touched, spared, channels
):
    def is_cautioned(options):
        given = channels and ChannelShape(2, 8, 72)
        result = cp.Result.start(resolve(cp.Scenario(**options), given), channels)
        assert not any(fault in warning for warning in result.warnings())
        result.corrected = []
        return any(fault in warning for warning in result.warnings())

    assert is_cautioned(touched) and not is_cautioned(touched | spared)
