"""Reports over several intervals in the layers, where the symbol axis is time."""

import numpy as np
import pytest
from oracles import all_words, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp.backend.tiles import using_xla
from sionna_cp.layers.layout import Layout
from sionna_cp.search.tile import subsampled_elements


def grid(subcarriers, streams=1):
    return ResourceGrid(14, subcarriers, 30e3), StreamManagement(np.array([[1]]), streams)


def moving(symbols, rx=2, subcarriers=6):
    """Return 12 channels on a panel of 4 columns. Each of 6 paths turns up to once in the slot."""
    u = np.random.default_rng(0).random((3, 12, 6, 1))
    beams = gaussian(1, 12, 6, rx, 2, 1) * np.exp(2j * u[0] * np.arange(4))[:, :, None, None]
    in_time = np.exp(2j * np.pi * (2 * u[1] - 1) * (np.arange(symbols) + 0.5) / symbols)
    in_band = np.exp(-6j * u[2] * np.arange(subcarriers) / subcarriers)
    h = np.einsum("bkrp,bkt,bkf->brptf", beams.reshape(12, 6, rx, 8), in_time, in_band)
    return (h / np.sqrt(6))[:, None, :, None].astype("F")


def rate(codebook, h):
    layer = cp.LimitedFeedbackPrecoder(codebook, *grid(6, codebook.rank), 1, True)
    x = gaussian(2, 12, 1, codebook.rank, *h.shape[-2:])
    with using_xla(False):  # Compiling would take far longer than these few searches.
        sent, h_eff = map(np.asarray, layer(x, h, 0.3))
    received = np.einsum("burvptf,bvptf->burtf", h, sent)
    np.testing.assert_allclose(received, np.einsum("burvstf,bvstf->burtf", h_eff, x), atol=1e-4)
    return lmmse_rate(h_eff[:, 0, :, 0].transpose(0, 3, 4, 1, 2), 0.3).mean()


class Beams(cp.DFTCodebook):
    """A user's codebook with a codeword of its own in each interval."""

    intervals = 4


@pytest.mark.parametrize(
    ("symbols", "groups"),
    [
        (14, [range(4), range(4, 7), range(7, 11), range(11, 14)]),
        (2, [[0], [0], [1], [1]]),
        (1, [[0]] * 4),
    ],
)
def test_each_interval_gets_the_best_codeword_of_its_symbols(symbols, groups):
    codebook, h = Beams(8), gaussian(0, 5, 1, 2, 1, 8, symbols, 5)
    layer = cp.LimitedFeedbackPrecoder(codebook, *grid(5), 3)
    assert layer.num_bits == 4 * 2 * 3
    words = all_words(codebook)[..., 0]
    gains = (np.abs(np.einsum("brptf,cp->brctf", h[:, 0, :, 0], words)) ** 2).sum(axis=1)
    slot = np.ones((5, 1, 2, 1, 8, 14, 5), "F")
    sent = np.asarray(layer(np.ones((5, 1, 1, 14, 5), "F"), slot, h_hat=h))[:, 0]
    for t, f in np.ndindex(14, 5):
        subband = gains[:, :, list(groups[t * 4 // 14])][..., f // 3 * 3 :][..., :3]
        wanted = words[subband.sum(axis=(2, 3)).argmax(axis=1)]
        np.testing.assert_allclose(sent[:, :, t, f], wanted, atol=1e-6)


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_a_sum_over_time_beats_one_of_the_same_bits_on_a_moving_channel(rank):
    h = moving(8, rx=max(2, rank))
    one, four = (rate(cp.SumCodebook(4, rank=rank, bits=150, intervals=n), h) for n in (1, 4))
    assert four > 1.005 * one


@pytest.mark.parametrize("rank", [1, 2])
def test_the_doppler_codebook_beats_the_etype2_that_it_contains(rank):
    h = moving(8)
    one, four = (rate(cp.DopplerCodebook(4, 1, rank, 5, intervals=n), h) for n in (1, 4))
    assert four > 1.01 * one


def test_a_channel_made_from_a_doppler_report_gets_one_about_as_good():
    codebook = cp.DopplerCodebook(4, combination=2, n3=6)
    bits = np.random.default_rng(0).integers(0, 2, (12, 1, codebook.report_bits(6)))
    w = np.asarray(codebook.codewords(cp.FeedbackDequantizer(codebook, 6)(bits)))
    h = w.reshape(12, 4, 6, 8).conj() * np.exp(3j * gaussian(0, 12, 4, 6, 1).real)
    h = h.transpose(0, 3, 1, 2)[:, None, None, None].astype("F")
    assert np.mean(np.asarray(cp.CodebookSearch(codebook, *grid(6), 1).search(h).gain)) > 0.98


def test_a_tracking_sum_goes_on_from_its_last_interval():
    codebook = cp.SumCodebook(4, bits=30, tracking=True, intervals=2, subbands=2)
    dequantize = cp.FeedbackDequantizer(codebook, 2)
    fresh, update = np.random.default_rng(0).integers(0, 2, (2, 5, 1, 30))
    fresh[..., 0], update[..., 0] = 0, 1
    state = np.asarray(dequantize(fresh, state=np.zeros((5, 1, 4, codebook.num_digits), "i")))
    assert not np.array_equal(state[:, :, :2], state[:, :, 2:])
    following = np.asarray(dequantize(update, state=state))
    np.testing.assert_array_equal(dequantize(update, state=state[:, :, [2, 3, 2, 3]]), following)
    assert not np.array_equal(dequantize(update, state=state[:, :, [0, 1, 0, 1]]), following)


@pytest.mark.parametrize("width", [4, 48])
def test_a_search_of_two_streams_samples_most_instants(width):
    elements = Layout(*grid(13 * width, 2), width).elements(8)
    count = subsampled_elements(13, 8 * width)
    kept = (2 * np.arange(count) + 1) * 8 * width // (2 * count)
    assert min(len(set(x[kept] % 8)) for x in elements) >= 6
    assert sorted(np.concatenate(elements)) == list(range(13 * width * 8))


def test_a_codec_gets_the_history_and_answers_for_each_interval():
    def encode(h, no):
        assert h.shape == (12, 3, 6, 2, 8)
        return np.abs(h[:, 1:, 0, 0, 0]) > np.abs(h[:, 1:, 0, 0, 1])

    def decode(bits):
        return np.eye(8)[1 - bits.astype(int)][:, :, None, :, None]

    codec = cp.FeedbackCodec(encode, decode, num_bits=2, num_ant=8, history=True, intervals=2)
    layer, past = cp.LimitedFeedbackPrecoder(codec, *grid(6), 2), moving(3)
    sent = np.asarray(layer(np.ones((12, 1, 1, 14, 6), "F"), moving(14), h_hat=past))
    stronger = np.abs(past[:, 0, 0, 0, :2, 1:, 0]).argmax(axis=1)
    np.testing.assert_array_equal(np.abs(sent[:, 0, :, :, 5]).argmax(1), stronger.repeat(7, 1))


def test_what_has_no_time_axis_is_refused():
    codebook = cp.SumCodebook(4, bits=30, intervals=2)
    with pytest.raises(ValueError, match="no time axis .* Use the layer"):  # noqa: RUF043
        cp.best_codeword(codebook, gaussian(0, 2, 8))
    with pytest.raises(ValueError, match="the 14 OFDM symbols of x"):
        cp.LimitedFeedbackPrecoder(codebook, *grid(6), 1, True)(
            np.ones((12, 1, 1, 14, 6)), moving(1)
        )
    with pytest.raises(ValueError, match="subbands of 2 intervals"):
        cp.FeedbackQuantizer(codebook)(np.zeros((1, 1, 3, codebook.num_digits), "i"))
    flat = cp.FeedbackCodec(abs, lambda x: x[:, None, :, None], num_bits=8, num_ant=8, intervals=2)
    with pytest.raises(ValueError, match=r"decode must give \[batch = 1, intervals = 2,"):
        flat.precoders(np.ones((1, 8)), 1)
