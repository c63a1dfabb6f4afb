"""A study compiles each program once and says so, and short studies may search without XLA."""

import threading

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.backend.tracing import with_repeatable_names, with_shared_constants
from sionna_cp.link.report import Reporters
from sionna_cp.scenarios.resolving import resolve

tf = pytest.importorskip("tensorflow", reason="nothing is compiled on PyTorch")

SMALL = cp.Scenario(
    study="gain", channel="rayleigh", ports=4, resource_blocks=24, subband_rbs=8, batch_size=48
)
KEY = tf.constant([1, 2], tf.int64)


class Activities(cp.Progress):
    def __init__(self):
        self.seen, self.slots = [], []

    def update(self, done, activity):
        assert threading.current_thread() is threading.main_thread()
        self.seen += [activity] * (activity not in self.seen)

    def count_slots(self, done, expected):
        self.slots.append((done, expected))


def activities(scenario):
    cp.run(scenario, progress=(progress := Activities()))
    return progress.seen


def test_progress_names_each_program_and_then_counts_slots():
    scenario = SMALL.replace(schemes=["psk:m=3"], batch_size=7, slots=10, subband_rbs=4)
    cp.run(scenario, progress=(progress := Activities()))
    assert progress.seen[0] == "Compiling 1 of 2: the channel model"
    assert progress.seen[-1] == "Simulating" and progress.slots == [(7, 10), (10, 10)]
    assert activities(scenario.replace(seed=1)) == ["Simulating"]
    more = activities(scenario.replace(schemes=["psk:m=3", "psk:m=5"]))
    assert more == ["Compiling 1 of 1: psk:m=5", "Simulating"]


def test_another_value_compiles_nothing():
    scenario = SMALL.replace(
        schemes=["type1"], users=2, snr_db=[10], slots=8, feedback_delay=1, csi_snr_db=0
    ).replace(feedback_ber=0.01)
    activities(scenario)
    changes = {"speed_kmh": 50, "feedback_delay": 3, "feedback_ber": 0.1, "regularization": 1}
    for name, value in (changes | {"csi_snr_db": 5}).items():
        assert activities(scenario.replace(**{name: value})) == ["Simulating"]


def test_a_run_that_is_extended_into_xla_has_the_counts_of_an_unbroken_one(tmp_path):
    scenario = SMALL.replace(schemes=["sum:bits=20"], slots=200)
    cp.run(scenario.replace(slots=100), tmp_path)
    resumed = cp.run(scenario, tmp_path, progress=(progress := Activities()))
    assert "Compiling 1 of 1: sum:bits=20" in progress.seen
    assert resumed.points == cp.run(scenario).points


def test_a_stopped_extension_of_a_short_run_keeps_the_stored_slots(tmp_path):
    class Stop(cp.Progress):
        def count_slots(self, done, expected):
            if done != 100:
                raise KeyboardInterrupt

    scenario = SMALL.replace(schemes=["sum:bits=20"], slots=200)
    cp.run(scenario.replace(slots=100), tmp_path)
    with pytest.raises(KeyboardInterrupt):
        cp.run(scenario, tmp_path, progress=Stop())
    assert cp.load_result(tmp_path).points[0].slots == 144


@pytest.mark.parametrize(
    ("scheme", "streams"),
    [
        ("etype2:combination=2,r=2", 3),
        ("type2:subband_amplitudes=true", 2),
        ("sum:bits=40,equal_gain=true", 2),
        ("sum:bits=20,tracking=true,restart=2", 1),
    ],
)
@pytest.mark.default_xla
def test_a_search_finds_the_same_reports_without_xla(scheme, streams):
    """TensorFlow alone refuses some of what XLA accepts, such as indices from zeros or NaNs."""
    options = {"report_period": 1, "report_history": 2} if "tracking" in scheme else {}
    setup = resolve(SMALL.replace(schemes=[scheme], ports=8, rx=4, streams=streams, **options))
    csi = gaussian(0, 12, 4, 8, 2, 1, 288).astype(np.complex64)
    csi[0], csi[1] = 0, np.nan
    reporters = Reporters(setup.feedbacks[setup.schemes[0]][0], is_traceable=True)
    inputs = tf.constant(csi), tf.constant(0.1), tf.constant(0.0), KEY
    compiled, plain = (reporters.get(False, xla)(*inputs).used.numpy() for xla in (True, False))
    is_same = np.abs(compiled - plain).max(axis=(1, 2, 3)) < 1e-5
    assert is_same[2:].sum() >= 9  # Rounding may break a near tie in another way.


def test_the_names_of_graphs_do_not_depend_on_other_threads():
    def numbers(program, disturb):
        with with_repeatable_names(program):
            first = tf.function(lambda: 1).get_concrete_function().name
            thread = threading.Thread(target=lambda: [tf.constant(i) for i in range(disturb)])
            thread.start()
            thread.join()
            second = tf.function(lambda: 1).get_concrete_function().name
        return [int(name.split(b"_")[-1]) for name in (first, second)]

    calm, disturbed = numbers("calm", 0), numbers("disturbed", 50)
    assert calm[1] - calm[0] == disturbed[1] - disturbed[0] and calm[0] != disturbed[0]


def test_a_graph_holds_each_small_constant_once_and_keeps_unequal_ones_apart():
    values = [1, 1.0, True, -0.0, 0.0, [1], [1, 2]]

    def constants():
        return [tf.constant(x) for x in values * 2] + [tf.constant(1, tf.int64)]

    with with_shared_constants():
        graphs = [tf.function(constants).get_concrete_function() for _ in range(2)]
    for graph in graphs:
        assert sum(op.type == "Const" for op in graph.graph.get_operations()) == len(values) + 1
        assert list(map(repr, graph())) == list(map(repr, tf.function(constants)()))
