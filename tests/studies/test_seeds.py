import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp.backend import randomness
from sionna_cp.link.outcomes import Point
from sionna_cp.link.simulator import Simulator
from sionna_cp.scenarios.resolving import resolve

POINT = Point(0, 5.0)


@pytest.mark.parametrize("channel", ["rayleigh", "tdl-a30", "cdl-b"])
def test_other_run_time_values_need_no_new_simulator_and_leave_no_trace(channel, monkeypatch):
    scenario = cp.Scenario(
        study="gain", channel=channel, ports=2, rx=1, resource_blocks=1, schemes=["dft"], slots=32,
        batch_size=32, feedback_delay=2, feedback_ber=0.1,
    )  # fmt: skip
    first = cp.run(scenario).points
    monkeypatch.delattr("sionna_cp.link.simulator.Simulator")
    changes = {"seed": 7, "speed_kmh": 90, "feedback_delay": 200, "feedback_ber": 0.4}
    gains = {cp.run(scenario.replace(**{name: x})).points[0].gain for name, x in changes.items()}
    assert len(gains | {first[0].gain}) == 5 and cp.run(scenario).points == first


@pytest.mark.backend("tensorflow")
def test_the_noise_is_xlas_own_on_which_stored_counts_rest():
    import tensorflow as tf

    key, purpose = tf.constant([3, 4], tf.int64), randomness.Purpose.NOISE

    @tf.function(jit_compile=True, autograph=False)
    def both(key):
        seed = tf.random.experimental.stateless_fold_in(key, tf.constant(int(purpose), tf.int64))
        return randomness.normal(key, purpose, [5, 7]), tf.random.stateless_normal([2, 5, 7], seed)

    np.testing.assert_allclose(*both(key), rtol=1e-6)


def test_a_batch_that_was_drawn_ahead_serves_only_its_own_seed_and_number(scenario):
    setup = resolve(scenario)
    simulator = Simulator(setup.stages)

    def gains(batch, seed):
        return simulator.run(setup.values._replace(seed=seed), batch, [POINT])[POINT][
            "gain"
        ].tolist()

    alone = {(batch, seed): gains(batch, seed) for seed in (0, 1) for batch in (4, 3, 2, 1, 0)}
    for step in [(0, 0), (1, 0), (2, 0), (3, 1), (4, 1), (0, 1), (1, 1), (1, 1), (2, 1), (4, 1)]:
        assert gains(*step) == alone[step]
