import warnings

import numpy as np
import pytest
from oracles import gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

SHARED = (ResourceGrid(1, 4, 30e3, 1, 3), StreamManagement(np.ones((3, 1)), 3))
X, H = gaussian(0, 5, 1, 3, 1, 4), gaussian(1, 5, 3, 1, 1, 4, 1, 4)


def matrices(layer, h=H, **keywords):
    """[batch, subcarriers, ports, streams], from what each stream alone becomes."""
    units = [
        np.broadcast_to(np.eye(3, dtype="F")[i, :, None, None], X.shape).copy() for i in range(3)
    ]
    columns = [np.asarray(layer(x, h, **keywords))[:, 0, :, 0] for x in units]
    return np.stack(columns, -1).swapaxes(1, 2)


@pytest.mark.parametrize("alpha", [None, 0.5, np.linspace(0.1, 1, 5, dtype="f")], ids=str)
def test_it_is_the_regularised_inverse_of_the_reported_codewords(alpha):
    w = matrices(cp.CPPrecoder(*SHARED, 2, 2, zero_forcing=False))
    loading = np.reshape(0.1 if alpha is None else alpha, (-1, 1, 1, 1)) * np.eye(3)
    wanted = w @ np.linalg.inv(w.conj().mT @ w + loading)
    layer = cp.LimitedFeedbackPrecoder(cp.CPCodebook(4, 2), *SHARED, 2, zero_forcing=True)
    found = matrices(type(layer).from_config(layer.get_config()), alpha=alpha)
    np.testing.assert_allclose(
        found, wanted / np.linalg.norm(wanted, axis=-2, keepdims=True), atol=1e-5
    )


def test_users_with_the_same_report_get_that_codeword():
    same = H[:, [0, 0, 0]]
    found = matrices(cp.CPPrecoder(*SHARED, 2, zero_forcing=True), same, alpha=0.0)
    wanted = matrices(cp.CPPrecoder(*SHARED, 2, zero_forcing=False), same)
    np.testing.assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize(("zero_forcing", "count"), [(None, 1), (False, 0), (True, 0)])
def test_left_unset_it_warns_once(zero_forcing, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matrices(cp.CPPrecoder(*SHARED, 2, zero_forcing=zero_forcing))
    assert sum("serves 3 receivers" in str(warning.message) for warning in caught) == count


@pytest.mark.backend("tensorflow")
def test_it_runs_under_xla():
    import tensorflow as tf

    layer = cp.CPPrecoder(*SHARED, 2, zero_forcing=True)
    wanted = layer(X, H, alpha=0.2)
    specs = [tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in (X, H)]
    compiled = tf.function(lambda x, h: layer(x, h, alpha=0.2), specs, jit_compile=True)
    np.testing.assert_allclose(compiled(X, H), wanted, atol=1e-4)
