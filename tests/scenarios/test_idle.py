import pytest

import sionna_cp as cp
from sionna_cp.channels.catalog import open_source
from sionna_cp.scenarios.idle import CHANNEL_OPTIONS, idle_options
from sionna_cp.scenarios.scenario import OPTIONS

#: An option's value, a setting in which it acts, and those in which it does not.
CASES = {
    "pairing": ("all", {"users": 2, "sector_deg": 120}, [{}]),
    "regularization": (1, {"users": 2, "sector_deg": 120}, [{}]),
    "perfect_csi": (True, {}, [{"study": "gain"}]),
    "csi_rs_density": (2, {}, [{"study": "gain"}, {"perfect_csi": True}]),
    "estimator": ("wiener", {}, [{"study": "gain"}, {"perfect_csi": True}]),
    "feedback_ber": (0.1, {}, [{"schemes": ["egt", "random"]}]),
    "modulation": ("qpsk", {}, [{"study": "gain"}]),
    "coderate": (0.7, {}, [{"study": "gain"}, {"uncoded": True}]),
    "uncoded": (True, {}, [{"study": "gain"}]),
    "mcs": (5, {}, [{"study": "gain"}]),
    "mcs_table": (1, {"mcs": 5}, [{}, {"study": "gain", "mcs": 5}]),
    "predicted": (True, {"mcs": 5}, [{"link_adaptation": True}, {"study": "gain", "mcs": 5}]),
    "decoder": ("sionna", {}, [{"link_adaptation": True}, {"study": "gain"}]),
    "target_errors": (5, {}, [{"slots": 9}, {"link_adaptation": True}, {"study": "gain"}]),
    "max_slots": (5, {}, [{"slots": 9}]),
    "speed_kmh": (50, {}, [{"channel": "rayleigh"}, {"study": "gain"}]),
    "feedback_delay": (2, {}, [{"speed_kmh": 0}]),
    "report_period": (5, {"schemes": ["tracking:bits=5"]}, [{}]),
    "report_history": (
        4,
        {"schemes": ["tracking:bits=5,restart=4"], "report_period": 5},
        [{"schemes": ["tracking:bits=5,restart=3"], "report_period": 5}],
    ),
    "report_ageing": (True, {"report_period": 5}, [{"report_period": 5, "speed_kmh": 0}]),
    "harq_delay": (3, {"harq": 2}, [{"harq": 2, "speed_kmh": 0}]),
    "control_symbols": (1, {}, [{"study": "gain"}]),
    "power_limit": ("phase", {"schemes": ["type2"]}, [{}]),
    "panel_rows": (2, {"channel": "rayleigh"}, [{"channel": "rayleigh", "schemes": ["dft"]}]),
}
#: These act wherever they are not refused, or are tested with the files.
ALWAYS = [
    "study", "schemes", "channel", "channel_file", "channel_variable", "channel_axes", "port_order",
    "channel_layout", "drop_missing", "transmitter", "harq", "users", "snr_db",
    "time_step_ms", "frequency_step_khz",
    "ports", "rx", "uncalibrated", "subband_rbs", "streams", "link_adaptation", "outer_loop",
    "slots", "batch_size", "seed", "title", "out", "scheduler",
]  # fmt: skip


def warnings_for(**options):
    scenario = cp.Scenario(**options)
    source, setup = open_source(scenario)
    return idle_options(scenario, setup, source.reads())


def test_no_option_is_forgotten():
    assert {*CASES, *CHANNEL_OPTIONS, *ALWAYS} == set(OPTIONS)


@pytest.mark.parametrize("name", CASES)
def test_an_option_draws_a_warning_only_where_it_does_nothing(name):
    value, active, idle = CASES[name]
    assert warnings_for(**active, **{name: value}) == []
    for setting in idle:
        assert any(w.startswith(f"{name} = ") for w in warnings_for(**setting, **{name: value}))


def test_the_warning_reaches_python_the_table_and_the_stored_result(tmp_path):
    scenario = cp.Scenario(
        study="gain", channel="rician", schemes=["random"], slots=4, pattern="omni"
    )
    with pytest.warns(UserWarning, match="pattern = omni has no effect on rician") as caught:
        cp.run(scenario, tmp_path)
    assert len(caught) == 1 and "Warning: pattern = omni" in cp.load_result(tmp_path).summary()
