"""`CSIPredictor` against closed forms."""

import keras
import numpy as np
import pytest
import scipy.special
from oracles import gaussian

import sionna_cp as cp
from sionna_cp import backend

PAST = np.arange(-35, 1, 5)


def sionnas(h):
    """Map [batch, ports, instants, subcarriers] to Sionna's axes."""
    return h[:, None, None, None].astype("F")


def paths(instants, subcarriers, seed=0):
    """Return 3 channels on 4 ports. Each of 4 paths has its own delay and Doppler shift."""
    rng = np.random.default_rng(seed)
    in_time = np.exp(2j * np.pi * rng.uniform(-0.06, 0.06, (3, 4, 1)) * instants)
    in_band = np.exp(
        -2j * np.pi * rng.uniform(0, 5, (3, 4, 1)) * np.arange(subcarriers) / subcarriers
    )
    return sionnas(np.einsum("bkp,bkt,bkf->bptf", gaussian(seed, 3, 4, 4), in_time, in_band))


def error(found, wanted):
    return np.mean(np.abs(np.asarray(found) - wanted) ** 2) / np.mean(np.abs(wanted) ** 2)


@pytest.mark.parametrize(("kmh", "wiener", "held"), [(10, 0.965, 0.833), (30, 0.769, 0.136)])
def test_it_comes_near_the_wiener_filter_that_knows_jakess_spectrum(kmh, wiener, held):
    """One tap at 2 GHz is seen 5 times, 5 ms apart, and is predicted 5 ms ahead."""
    slots = np.arange(-40, 11, 10)
    lags = 5e-4 * (slots[:, None] - slots)
    jakes = scipy.special.j0(2 * np.pi * kmh / 3.6 * 2e9 / 3e8 * lags)
    best = jakes[-1, :-1] @ np.linalg.solve(jakes[:-1, :-1] + 0.01 * np.eye(5), jakes[-1, :-1])
    assert best == pytest.approx(wiener, abs=1e-3)
    assert jakes[-1, -2] ** 2 / 1.01 == pytest.approx(held, abs=1e-3)

    h = np.linalg.cholesky(jakes + 1e-9 * np.eye(6)) @ gaussian(0, 100, 256, 6, 1)
    h_hat = h[:, :, :-1] + 0.1 * gaussian(1, 100, 256, 5, 1)
    found = cp.CSIPredictor(slots[:-1], slots[-1:])(sionnas(h_hat), 0.01)
    assert 1 - error(found, sionnas(h[:, :, -1:])) == pytest.approx(wiener, abs=0.012)


@pytest.mark.parametrize("subcarriers", [1, 24, 300])
def test_it_follows_a_few_paths_at_any_scale(subcarriers):
    predictor, wanted = cp.CSIPredictor(PAST, [2, 7.5]), paths(np.array([2, 7.5]), subcarriers)
    h = paths(PAST, subcarriers)
    assert error(predictor(h, 0.0), wanted) < 0.02 < 0.5 < error(h[..., -1:, :], wanted)
    noisy = h + 0.1 * gaussian(2, *h.shape)
    found = np.asarray(predictor(noisy, 0.01))
    assert error(np.asarray(predictor(noisy * np.float32(1e-8), 1e-18)) * 1e8, found) < 1e-5
    assert not np.asarray(predictor(0 * h, 0.0)).any()


def test_the_instants_may_have_any_order_spacing_and_origin():
    past = np.array([0, -12, -4, -22, -6, -16, -2])
    found = cp.CSIPredictor(past + 10_000, [10_003])(paths(past, 24), 0.0)
    assert error(found, paths(np.array([3]), 24)) < 0.05


@pytest.mark.parametrize("precision", ["single", "double"])
def test_each_link_is_predicted_alone_with_its_own_noise(precision):
    predictor = cp.CSIPredictor(PAST, [4, 9], precision=precision)
    h, no = gaussian(0, 2, 3, 2, 2, 4, 8, 6), np.arange(1, 7).reshape(2, 3) / 10
    together = backend.to_numpy(predictor(h, no))
    assert together.dtype == backend.COMPLEX[precision]
    alone = predictor(h[1:, 2:, :, 1:], np.full((1, 1, 2, 1, 4, 8, 6), 0.6))
    np.testing.assert_allclose(backend.to_numpy(alone), together[1:, 2:, :, 1:], atol=1e-4)


def test_a_saved_model_predicts_the_same(tmp_path):
    h = paths(PAST, 12)
    inputs = keras.Input(h.shape[1:], dtype="complex64"), keras.Input((), dtype="float32")
    model, no = keras.Model(inputs, cp.CSIPredictor(PAST, [3])(*inputs)), np.full(3, 0.01, "f")
    model.save(tmp_path / "model.keras")
    found = keras.models.load_model(tmp_path / "model.keras")([h, no])
    assert error(found, np.asarray(model([h, no]))) < 1e-10


@pytest.mark.backend("tensorflow")
def test_thousands_of_taps_are_predicted_alike_under_xla_and_pass_gradients():
    import tensorflow as tf

    h, predictor = (
        tf.constant(np.tile(paths(PAST, 48), (30, 1, 1, 1, 1, 1, 1))),
        cp.CSIPredictor(PAST, [3]),
    )

    def power_and_gradient(h):
        with tf.GradientTape() as tape:
            tape.watch(h)
            found = predictor(h, 0.01)
            power = tf.reduce_sum(tf.abs(found) ** 2)
        return found, tape.gradient(power, h)

    found, gradient = map(np.asarray, tf.function(power_and_gradient, jit_compile=True)(h))
    assert error(found, np.asarray(predictor(h, 0.01))) < 1e-5
    # For a fixed filter the power is a quadratic form, so Euler's theorem holds.
    assert np.vdot(gradient, h).real == pytest.approx(2 * np.vdot(found, found).real, rel=1e-3)


@pytest.mark.parametrize(
    ("past", "future", "message"),
    [
        ([0], [1], "instants in past must be between 2 and 64"),
        (8, [1], "past must be a list"),
        ([0, -5, -5], [1], "different instants"),
        ([0, 0], [1], "different instants"),
        ([0, -5], [], "instants in future"),
        ([0, -5], [np.nan], "future"),
    ],
)
def test_bad_instants_are_refused(past, future, message):
    with pytest.raises(ValueError, match=message):
        cp.CSIPredictor(past, future)


def test_a_wrong_number_of_symbols_is_refused():
    with pytest.raises(ValueError, match=r"len\(past\) = 8 on axis 5"):
        cp.CSIPredictor(PAST, [3])(paths(PAST[1:], 12), 0.1)
