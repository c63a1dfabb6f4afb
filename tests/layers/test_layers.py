import keras
import numpy as np
import pytest
from oracles import all_words, gains, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid, RZFPrecoder

import sionna_cp as cp

# 11 effective subcarriers: subbands of 4, 4 and 3, with the DC null inside the second.
EFFECTIVE = [2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13]
SUBBANDS = [EFFECTIVE[:4], EFFECTIVE[4:8], EFFECTIVE[8:]]


def system(association=((1,),), streams=1, num_ant=4, dtype=np.complex64):
    num_rx, num_tx = np.shape(association)
    grid = ResourceGrid(2, 16, 30e3, num_tx, streams, num_guard_carriers=(2, 2), dc_null=True)
    x = gaussian(0, 5, num_tx, streams, 2, 16, dtype=dtype)
    h = gaussian(1, 5, num_rx, 2, num_tx, num_ant, 2, 16, dtype=dtype)
    return grid, StreamManagement(np.array(association), streams), x, h


def elements(h, subcarriers):
    """[rx_ant, tx_ant, symbols, fft_size] to [elements, rx_ant, tx_ant]."""
    return h[..., subcarriers].reshape(*h.shape[:2], -1).transpose(2, 0, 1)


def subband_gains(h, subcarriers, words):
    return gains(elements(h, subcarriers), words).sum(axis=0)


@pytest.mark.parametrize(
    ("association", "streams", "subband_size", "precision"),
    [
        ([[1]], 1, None, "single"),
        ([[1]], 1, 4, "double"),
        ([[1], [1]], 2, 4, "single"),
        ([[0, 1], [1, 0], [1, 0], [0, 1]], 2, 4, "single"),
        ([[1, 1]], 1, 4, "single"),
    ],
)
def test_precoder_equals_a_looped_version(association, streams, subband_size, precision):
    dtype, tolerance = (np.complex64, 1e-5) if precision == "single" else (np.complex128, 1e-12)
    grid, management, x, h = system(association, streams, dtype=dtype)
    h[..., [0, 1, 8, 14, 15]] *= 100  # Nulled subcarriers must not sway the choice.
    layer = cp.CPPrecoder(
        grid, management, 2, subband_size, True, zero_forcing=False, precision=precision
    )
    x_precoded, h_eff = map(np.asarray, layer(x, h))
    assert x_precoded.dtype == h_eff.dtype == dtype

    words = all_words(cp.CPCodebook(4, 2))[..., 0]
    w = np.zeros((5, h.shape[3], 4, streams, 16), complex)
    for batch, tx, stream in np.ndindex(5, h.shape[3], streams):
        rx = np.flatnonzero(np.asarray(management.stream_association)[:, tx, stream]).item()
        for band in SUBBANDS if subband_size else [EFFECTIVE]:
            best = subband_gains(h[batch, rx, :, tx], band, words).argmax()
            w[batch, tx, :, stream, band] = words[best]
    wanted = np.einsum("btasf,btsof->btaof", w, x)[..., EFFECTIVE]
    np.testing.assert_allclose(x_precoded[..., EFFECTIVE], wanted, atol=tolerance)
    wanted = np.einsum("brmtaof,btasf->brmtsof", h, w)[..., EFFECTIVE]
    np.testing.assert_allclose(h_eff, wanted, atol=tolerance)


@pytest.mark.parametrize(
    "codebook",
    [cp.Type1Codebook(2), cp.Type1Codebook(2, mode=2), cp.RefinedCodebook(cp.Type1Codebook(2), 4)],
    ids=repr,
)
def test_i1_is_chosen_jointly_over_subbands(codebook):
    grid, management, _, h = system()
    search = cp.CodebookSearch(codebook, grid, management, 4)
    pmi, gain, _ = map(np.asarray, search.search(h))
    assert (pmi[..., :3] == pmi[:, :, :1, :3]).all()
    words, groups = all_words(codebook)[..., 0], np.prod(codebook.radices[:3])
    for batch in range(5):
        table = np.array([subband_gains(h[batch, 0, :, 0], band, words) for band in SUBBANDS])
        wanted = table.reshape(3, groups, -1).max(axis=2).sum(axis=0).max()
        chosen = table[range(3), np.ravel_multi_index(pmi[batch, 0].T, codebook.radices)]
        assert chosen.sum() == pytest.approx(wanted, rel=1e-5)
        np.testing.assert_allclose(gain[batch, 0], chosen / [8, 8, 6], rtol=1e-5)


def test_rank_2_maximises_the_rate_over_resource_elements():
    grid, management, _, h = system(streams=2)
    codebook = cp.Type1Codebook(2, rank=2)
    pmi = np.asarray(cp.CodebookSearch(codebook, grid, management, 4)(h, 0.3))
    words = all_words(codebook)
    for batch in range(5):
        bands = [elements(h[batch, 0, :, 0], band)[:, None] for band in SUBBANDS]
        table = np.array([lmmse_rate(band @ words, 0.3).sum(axis=0) for band in bands])
        chosen = table[range(3), np.ravel_multi_index(pmi[batch, 0].T, codebook.radices)]
        wanted = table.reshape(3, -1, 2).max(axis=2).sum(axis=0).max()
        assert chosen.sum() == pytest.approx(wanted, rel=1e-5)


def test_two_streams_have_the_shapes_of_rzf_and_pass_through_bits():
    grid, management, x, h = system(streams=2)
    ours = cp.CPPrecoder(grid, management, 2, 4, return_effective_channel=True)(
        x, h, 0.1, alpha=1.0
    )
    theirs = RZFPrecoder(grid, management, return_effective_channel=True)(x, h)
    assert [tuple(y.shape) for y in ours] == [tuple(y.shape) for y in theirs]

    codebook = cp.CPCodebook(4, 2)
    pmi = cp.CodebookSearch(codebook, grid, management, 4)(h, no=0.1)
    bits = cp.FeedbackQuantizer(codebook)(pmi)
    assert tuple(bits.shape) == (5, 1, 2 * 3 * 5)
    w = np.asarray(codebook.codewords(np.asarray(pmi)[:, 0, 2].reshape(5, 2, 2)))[..., 0]
    wanted = np.einsum("bsa,bso->bao", w, x[:, 0, ..., 13])
    np.testing.assert_allclose(np.asarray(ours[0])[:, 0, ..., 13], wanted, atol=1e-5)


def test_a_zero_channel_gives_no_nan():
    grid, management, x, h = system(streams=2)
    for codebook in (cp.CPCodebook(4, 2), cp.Type1Codebook(2, rank=2)):
        x_precoded, h_eff = cp.LimitedFeedbackPrecoder(codebook, grid, management, 4, True)(
            x, 0 * h
        )
        assert np.isfinite(np.asarray(x_precoded)).all() and not np.asarray(h_eff).any()


@pytest.mark.backend("tensorflow")
@pytest.mark.parametrize(
    ("codebook", "precision"),
    [(cp.Type1Codebook(4), "double"), (cp.CPCodebook(8, 6), "single")],
    ids=repr,
)
@pytest.mark.default_xla
def test_eager_graph_and_xla_choose_equally_well(codebook, precision):
    import tensorflow as tf

    grid, management, x, h = system(num_ant=8)
    layer = cp.LimitedFeedbackPrecoder(codebook, grid, management, 4, True, precision=precision)

    def gain(x, h):
        return tf.reduce_sum(tf.abs(layer(x, h)[1]) ** 2, axis=range(1, 7))

    unknown_batch = [tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in (x, h)]
    for options in (
        {},
        {"input_signature": unknown_batch},
        {"input_signature": unknown_batch, "jit_compile": True},
    ):
        np.testing.assert_allclose(tf.function(gain, **options)(x, h), gain(x, h), rtol=1e-5)


def test_gradients_reach_x_and_h():
    grid, management, x, h = system()
    layer = cp.CPPrecoder(grid, management, 2, return_effective_channel=True)

    def energy(x, h):
        return sum(keras.ops.sum(keras.ops.abs(y) ** 2) for y in layer(x, h))

    inputs = [keras.ops.convert_to_tensor(y) for y in (x, h)]
    if keras.backend.backend() == "torch":
        import torch

        by_x, by_h = torch.autograd.grad(energy(*[y.requires_grad_() for y in inputs]), inputs)
    else:
        import tensorflow as tf

        with tf.GradientTape() as tape:
            tape.watch(inputs)
            loss = energy(*inputs)
        by_x, by_h = tape.gradient(loss, inputs)
    w = np.asarray(layer(np.ones_like(x), h)[0])[:, 0, :, 0, 2]
    wanted = 2 * np.einsum("brmtaof,ba,bc->brmtcof", h, w, w.conj()) * np.isin(range(16), EFFECTIVE)
    np.testing.assert_allclose(by_x, 2 * x, atol=1e-5)
    np.testing.assert_allclose(by_h, wanted, atol=1e-5)


def test_precision_follows_sionnas_global_setting(monkeypatch):
    from sionna.phy import config

    monkeypatch.setattr(config, "precision", "double")
    bits = cp.FeedbackQuantizer(cp.CPCodebook(4, 1))(np.zeros((1, 1, 1, 1), int))
    assert np.asarray(bits).dtype == np.float64


def test_bad_input():
    grid, management, x, h = system()
    codebook = cp.CPCodebook(4, 2)
    pmi = np.zeros((5, 1, 1, 2), np.int32)
    precoder = cp.CodebookPrecoder(codebook, grid, management, return_effective_channel=True)
    for call, message in [
        (lambda: cp.CPPrecoder(grid, management, 5)(x, h), "between 1 and num_ant = 4, got 5"),
        (lambda: cp.CPPrecoder(grid, management, 2)(x, h[0]), "h must have the axes"),
        (lambda: cp.CPPrecoder(grid, management, 2)(x[..., :11], h), "x must have fft_size = 16"),
        (lambda: cp.CPPrecoder(grid, management, 2, 0), "subband_size must be at least 1, got 0"),
        (lambda: cp.CPPrecoder(management, grid, 2), "must be Sionna's ResourceGrid"),
        (lambda: cp.CPPrecoder(grid, management, 2, precision="half"), "single, double"),
        (lambda: cp.CPPrecoder(grid, management, 2, subbands=3), "subbands"),
        (lambda: precoder(x, pmi, h.swapaxes(2, 4)), "num_tx_ant = 4 on axis 4"),
        (lambda: cp.CPPrecoder(grid, management, 2)(x[:0], h[:0]), "at least one channel"),
        (lambda: precoder(x, pmi), "h must be given"),
        (lambda: precoder(x, pmi.repeat(3, 2), h), "num_subbands = 1 on axis 2"),
        (lambda: cp.FeedbackQuantizer(codebook)(pmi + 5), "below the radices"),
        (lambda: cp.FeedbackDequantizer(codebook)(np.zeros((1, 1, 6))), "must have 5 bits"),
        (lambda: cp.CodebookSearch(cp.Type1Codebook(2, rank=2), grid, management), "rank = 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
