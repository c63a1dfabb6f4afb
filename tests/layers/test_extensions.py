"""Reports that vary in length, span subbands or build on the last, in the layers."""

import keras
import numpy as np
import pytest
from oracles import gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

pytestmark = pytest.mark.filterwarnings("ignore:.*Pass rank=2")

SYSTEM = ResourceGrid(1, 10, 30e3, num_streams_per_tx=2), StreamManagement(np.array([[1]]), 2), 4
X, H = gaussian(0, 6, 1, 2, 1, 10), gaussian(1, 6, 1, 2, 1, 8, 1, 10)
TRACKING = cp.TrackingCodebook(4, bits=5, restart=4)
CODEBOOKS = [
    TRACKING,
    cp.BlockCPCodebook(8, 1, block=3),
    cp.TrellisCPCodebook(8, bits=19),
    cp.RotatedCodebook(cp.ChirpCodebook(8, bits=4, nearest=5), np.eye(8) + 0.5),
    cp.RefinedCodebook(cp.Type1Codebook(4, rank=2), 1, block=4),
    cp.Type2Codebook(4, rank=2, subband_amplitudes=True),
    cp.SumCodebook(4, rank=2, bits=40),
    cp.SumCodebook(4, bits=20, tracking=True, equal_gain=True),
    cp.EType2Codebook(4, rank=2, r=2),
]


@pytest.mark.parametrize("codebook", CODEBOOKS, ids=repr)
@pytest.mark.default_xla
def test_eager_saved_and_compiled_layers_agree(codebook, tmp_path):
    layer = cp.LimitedFeedbackPrecoder(codebook, *SYSTEM, True)
    inputs = {"x": X, "h": H}
    if codebook.has_state:
        inputs["state"] = np.asarray(layer(X, H.conj(), state=layer.initial_state(6))[-1])
    wanted = [np.asarray(y) for y in layer(**inputs)]
    w = np.asarray(layer.precoder.matrices(layer.search(H, state=inputs.get("state"))))
    w = np.repeat(w, 4 // codebook.precoders_per_subband, axis=-1)[..., :10]
    np.testing.assert_allclose(wanted[0], np.einsum("btasf,btsof->btaof", w, X), atol=1e-5)
    chosen, plain = (x[:, 0, :, 0, :2, 0].transpose(0, 3, 1, 2) for x in (wanted[1], H))
    assert lmmse_rate(chosen, 0.01).mean() > lmmse_rate(plain, 0.01).mean() + 1

    symbols = {
        name: keras.Input(x.shape[1:], dtype=x.dtype.name, name=name) for name, x in inputs.items()
    }
    keras.Model(symbols, layer(**symbols)).save(tmp_path / "model.keras")
    runs = [keras.models.load_model(tmp_path / "model.keras")]
    if keras.backend.backend() == "tensorflow":
        import tensorflow as tf

        specs = {name: tf.TensorSpec([None, *x.shape[1:]], x.dtype) for name, x in inputs.items()}
        runs.append(tf.function(lambda given: layer(**given), [specs], jit_compile=True))
    for run in runs:
        for found, expected in zip(run(inputs), wanted, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_wrong_report_parts_the_ends_until_the_restart():
    search, quantize = cp.CodebookSearch(TRACKING, *SYSTEM), cp.FeedbackQuantizer(TRACKING)
    dequantize, agree = cp.FeedbackDequantizer(TRACKING, 3), []
    ours = theirs = search.initial_state(6)
    for report in range(6):
        ours = search(H, state=ours)
        bits = np.asarray(quantize(ours))
        assert bits.shape == (6, 1, 2 * 3 * 5)
        theirs = dequantize(1 - bits if report == 1 else bits, state=theirs)
        agree.append(np.array_equal(ours, theirs))
    assert agree == [True, False, False, False, True, True]


def test_a_forgotten_state_is_refused():
    with pytest.raises(ValueError, match=r"state must be the last pmi.*initial_state"):
        cp.LimitedFeedbackPrecoder(TRACKING, *SYSTEM)(X, H)
    with pytest.raises(ValueError, match="state must be the last pmi"):
        cp.FeedbackDequantizer(TRACKING)(np.zeros((1, 1, 5)))
    with pytest.raises(ValueError, match="multiple of the codebook's 2 precoders"):
        cp.CodebookSearch(CODEBOOKS[-1], *SYSTEM[:2], 3)
