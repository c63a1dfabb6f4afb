import numpy as np
import tensorflow as tf

import sionna_cp as cp
from sionna_cp.channels import randomness
from sionna_cp.link.outcomes import Point
from sionna_cp.link.simulator import Simulator
from sionna_cp.scenarios.resolving import resolve

POINT = Point(0, 5.0)


def test_another_seed_gives_its_own_counts_without_a_new_simulator(scenario, monkeypatch):
    short = scenario.replace(snr_db=[5], slots=8, max_slots=None)
    first = cp.run(short).points[0]
    wanted = Simulator(resolve(short.replace(seed=7))).run(0, [POINT])[POINT]
    monkeypatch.delattr("sionna_cp.link.simulator.Simulator")
    assert (
        first.gain != cp.run(short.replace(seed=7)).points[0].gain == sum(wanted["gain"].tolist())
    )


def test_the_noise_is_xlas_own_on_which_stored_counts_rest():
    key, purpose = tf.constant([3, 4], tf.int64), randomness.Purpose.NOISE

    @tf.function(jit_compile=True, autograph=False)
    def both(key):
        seed = tf.random.experimental.stateless_fold_in(key, tf.constant(int(purpose), tf.int64))
        return randomness.normal(key, purpose, [5, 7]), tf.random.stateless_normal([2, 5, 7], seed)

    np.testing.assert_allclose(*both(key), rtol=1e-6)


def test_a_batch_that_was_drawn_ahead_serves_only_its_own_seed_and_number(scenario):
    simulator = Simulator(resolve(scenario))

    def gains(batch, seed):
        return simulator.run(batch, [POINT], seed=seed)[POINT]["gain"].tolist()

    alone = {(batch, seed): gains(batch, seed) for seed in (0, 1) for batch in (4, 3, 2, 1, 0)}
    for step in [(0, 0), (1, 0), (2, 0), (3, 1), (4, 1), (0, 1), (1, 1), (1, 1), (2, 1), (4, 1)]:
        assert gains(*step) == alone[step]
