"""Layers that search one channel and precode for another, and the bits that they send."""

import keras
import numpy as np
import pytest
from oracles import all_words, gains, gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

EFFECTIVE = [1, 2, 3, 5, 6, 7]
GRID = ResourceGrid(3, 8, 30e3, num_guard_carriers=(1, 0), dc_null=True)
X, H = gaussian(0, 5, 1, 1, 3, 8), gaussian(1, 5, 1, 2, 1, 4, 3, 8)


def streams(count=1):
    return StreamManagement(np.array([[1]]), count)


@pytest.mark.parametrize(("symbols", "subcarriers"), [(1, range(8)), (5, EFFECTIVE)])
def test_the_search_sees_h_hat_and_the_effective_channel_is_that_of_h(symbols, subcarriers):
    known, words = gaussian(2, 5, 1, 2, 1, 4, symbols, 8), all_words(cp.CPCodebook(4, 2))[..., 0]
    wanted = []
    for band in (EFFECTIVE[:4], EFFECTIVE[4:]):
        rows = np.moveaxis(known[:, 0, :, 0][..., band], 2, -1).reshape(5, -1, 4)
        w = words[gains(rows, words).argmax(axis=1)]
        wanted.append(np.einsum("brptf,bp->brtf", H[:, 0, :, 0][..., band], w))
    layer, h_hat = cp.CPPrecoder(GRID, streams(), 2, 4, True), known[..., list(subcarriers)]
    _, h_eff = layer(X, H, h_hat=h_hat)
    np.testing.assert_allclose(h_eff[:, 0, :, 0, 0], np.concatenate(wanted, -1), atol=1e-5)
    np.testing.assert_array_equal(layer.search(h_hat), layer.search(known))


def test_a_codec_encodes_h_hat():
    codec = cp.FeedbackCodec(
        lambda h, no: h[:, -1, 0, :1].real > 0,
        lambda bits: np.eye(4)[bits.astype(int)][..., None],
        num_bits=1,
        num_ant=4,
    )
    layer = cp.LimitedFeedbackPrecoder(codec, GRID, streams())
    sent = np.abs(np.asarray(layer(X, H, h_hat=-H[..., EFFECTIVE])))[:, 0, :, 0, 1]
    np.testing.assert_array_equal(sent.argmax(axis=1), H[:, 0, 0, 0, 0, 0, 7].real < 0)
    assert layer.num_bits == 1


def test_a_model_with_h_hat_is_saved_and_loaded(tmp_path):
    arrays = [X, H, gaussian(2, 5, 1, 2, 1, 4, 1, 6)]
    x, h, h_hat = inputs = [keras.Input(y.shape[1:], dtype="complex64") for y in arrays]
    layer = cp.CPPrecoder(GRID, streams(), 2, temperature=0.1)
    keras.Model(inputs, layer(x, h, h_hat=h_hat)).save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(loaded(arrays), layer(X, H, h_hat=arrays[2]))
    assert loaded.layers[-1].temperature == 0.1


@pytest.mark.parametrize(
    ("h_hat", "message"),
    [
        (H[..., :7], "h_hat must have fft_size = 8 or num_effective_subcarriers = 6"),
        (H[:2], "h_hat must have batch = 5"),
        (H[:, :, :1], "h_hat must have num_rx_ant = 2"),
        (H[:, :, :, :, :1], "h_hat must have num_tx_ant = 4"),
        (H[..., 0, :], "h_hat must have the axes"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_misshapen_h_hat_is_named(h_hat, message):
    with pytest.raises(ValueError, match=message):
        cp.CPPrecoder(GRID, streams(), 2)(X, H, h_hat=h_hat)


TWO_STREAMS = ResourceGrid(1, 48, 30e3, 1, 2), streams(2), 12


@pytest.mark.parametrize(
    ("family", "apart", "joint"),
    [
        (lambda rank: cp.Type1Codebook(4, rank=rank), 24, 10),
        (lambda rank: cp.SumCodebook(4, rank=rank, bits=20), 40, 20),
    ],
)
def test_a_forgotten_rank_draws_one_warning(family, apart, joint, recwarn):
    assert cp.LimitedFeedbackPrecoder(family(2), *TWO_STREAMS).num_bits == joint
    assert not recwarn
    layer = cp.LimitedFeedbackPrecoder(family(1), *TWO_STREAMS)
    (warning,) = recwarn
    assert f"{apart} bits in all. Pass rank=2" in str(warning.message)
    assert f"has {joint} bits" in str(warning.message) and warning.filename == __file__
    assert layer.quantizer(layer.initial_state(1)).shape[-1] == layer.num_bits == apart


@pytest.mark.filterwarnings("error")
def test_no_warning_is_given_where_the_family_has_no_such_rank():
    assert cp.CodebookSearch(cp.CPCodebook(8, 2), *TWO_STREAMS).num_bits == 2 * 4 * 7
    cp.CodebookSearch(cp.Type2Codebook(4), ResourceGrid(1, 48, 30e3, 1, 3), streams(3))


@pytest.mark.backend("tensorflow")
def test_a_study_warns_of_a_forgotten_rank_too():
    scenario = cp.Scenario(study="gain", channel="rayleigh", ports=2, streams=2, slots=4)
    with pytest.warns(UserWarning, match="4 bits in all. Pass rank=2") as caught:
        result = cp.run(scenario.replace(schemes=[cp.Type1Codebook(1)]))
    assert len(caught) == 1 and "Pass rank=2" in result.summary()
