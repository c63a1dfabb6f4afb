"""An option draws the warning that it has no effect just where a simulation shows none."""

import functools
import warnings

import pytest

import sionna_cp as cp
from sionna_cp.scenarios.scenario import OPTIONS

SMALL = {
    "channel": "rayleigh", "ports": 4, "schemes": ("dft",), "slots": 16, "batch_size": 16,
}  # fmt: skip
GAIN = {"study": "gain"}
SOUNDED = {**GAIN, "snr_db": (0,)}
USERS = {**SOUNDED, "users": 3, "schemes": ("mrt",)}
CODED = {"snr_db": (0,), "resource_blocks": 1}
UNCODED = {**CODED, "uncoded": True}
PREDICTED = {**CODED, "mcs": 5, "predicted": True}
ADAPTED = {**CODED, "link_adaptation": True, "streams": 1}
TRACKED = {**GAIN, "schemes": ("tracking:bits=5,restart=2",), "report_period": 5, "speed_kmh": 0}
AHEAD = {**SOUNDED, "csi_prediction": "wiener", "feedback_delay": 4, "speed_kmh": 20}
#: An option's value, a setting in which it acts, and those in which it does not.
CASES = {
    "pairing": ("all", USERS, [SOUNDED]),
    "regularization": (1, USERS, [SOUNDED]),
    "perfect_csi": (True, SOUNDED, [GAIN]),
    "csi_rs_density": (2, SOUNDED, [GAIN, {**SOUNDED, "perfect_csi": True}]),
    "estimator": ("wiener", SOUNDED, [GAIN]),
    "feedback_ber": (0.1, GAIN, [{**GAIN, "schemes": ("random",)}]),
    "modulation": ("qpsk", UNCODED, [GAIN]),
    "coderate": (0.7, CODED, [GAIN, UNCODED]),
    "uncoded": (True, CODED, [GAIN]),
    "mcs": (5, CODED, [GAIN]),
    "mcs_table": (1, PREDICTED, [CODED, GAIN]),
    "predicted": (True, {**CODED, "mcs": 5}, [ADAPTED]),
    "decoder": ("sionna", UNCODED, [ADAPTED, GAIN]),
    "target_errors": (5, {**UNCODED, "slots": None}, [UNCODED, GAIN]),
    "max_slots": (5, {**UNCODED, "slots": None}, [GAIN]),
    "speed_kmh": (50, {**GAIN, "feedback_delay": 2}, [GAIN, UNCODED]),
    "feedback_delay": (50, GAIN, [{**GAIN, "speed_kmh": 0}]),
    "csi_rs_period": (2, {**AHEAD, "speed_kmh": 0}, [GAIN]),
    "csi_rs_history": (3, AHEAD, [GAIN]),
    "report_period": (5, None, [GAIN]),
    "report_history": (3, None, [TRACKED]),
    "report_ageing": (True, {**GAIN, "report_period": 50, "report_history": 1}, [TRACKED]),
    "harq_delay": (90, {**CODED, "harq": 2}, [{**CODED, "harq": 2, "speed_kmh": 0}]),
    "control_symbols": (1, UNCODED, [GAIN]),
    "power_limit": ("phase", {**GAIN, "schemes": ("mrt",)}, [GAIN]),
    "panel_rows": (2, {**GAIN, "ports": 8, "schemes": ("type1",)}, [GAIN]),
}


@functools.cache
def simulated(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.run(cp.Scenario(**SMALL | options))


def measures(result):
    (point,) = result.points
    counts = [x or 0 for x in vars(point).values() if not isinstance(x, str)]
    return [*counts, float(result.decoder == "sionna")]


def test_each_option_that_can_be_idle_is_simulated_here_or_with_the_channels():
    from channels.test_sources import OTHER_VALUES

    assert {name for name, option in OPTIONS.items() if option.idle} <= {*CASES, *OTHER_VALUES}


@pytest.mark.parametrize("name", CASES)
def test_an_option_draws_a_warning_only_where_it_does_nothing(name):
    value, active, idle = CASES[name]
    for setting in filter(None, [active, *idle]):
        usual, changed = simulated(**setting), simulated(**setting, **{name: value})
        is_warned = any(text.startswith(f"{name} = ") for text in changed.notes)
        is_same = measures(changed) == pytest.approx(measures(usual), rel=1e-4)
        assert is_warned == is_same == (setting is not active)


def test_the_reports_that_tracking_needs_draw_no_warning():
    assert not simulated(**TRACKED, report_history=2).notes


def test_the_warning_reaches_python_the_table_and_the_stored_result(tmp_path):
    scenario = cp.Scenario(
        study="gain", channel="rician", schemes=["random"], slots=4, pattern="omni"
    )
    with pytest.warns(UserWarning, match="pattern = omni has no effect on rician") as caught:
        cp.run(scenario, tmp_path)
    assert len(caught) == 1 and "Warning: pattern = omni" in cp.load_result(tmp_path).summary()
