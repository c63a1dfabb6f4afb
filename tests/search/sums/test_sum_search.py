import numpy as np
import pytest
from oracles import all_pmis, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp


def layer_for(codebook, subbands):
    return cp.CodebookSearch(
        codebook, ResourceGrid(1, subbands, 30e3), StreamManagement(np.eye(1), codebook.rank), 1
    )


def on_grid(h):
    """Map [batch, subbands, rx, ports] to Sionna's axes."""
    return h.transpose(0, 2, 3, 1)[:, None, :, None, :, None].astype(np.complex64)


def value(h, w):
    """The gain or the rate at 10 dB, as a mean over the subbands."""
    if w.shape[-1] == 1:
        return (np.abs(h @ w) ** 2).sum(axis=(-2, -1)).mean(axis=-1)
    return lmmse_rate(h @ w, 0.1).mean(axis=-1)


def multipath(seed, draws, subbands, rx, columns):
    """Six paths near one direction, with delays of their own, on two polarisations."""
    rng = np.random.default_rng(seed)
    slopes = rng.random((draws, 1, 1)) + 0.1 * rng.normal(size=(draws, 6, 1))
    delays = rng.exponential(0.1, (draws, 6, 1))
    beams, taps = (
        np.exp(2j * np.pi * x * np.arange(n)) for x, n in ((slopes, columns), (delays, subbands))
    )
    paths = gaussian(seed, draws, 6, rx, 2) * 0.6 * 0.8 ** np.arange(6)[:, None, None]
    return np.einsum("dpra,dpc,dps->dsrac", paths, beams, taps).reshape(draws, subbands, rx, -1)


@pytest.mark.parametrize(
    ("rank", "bits", "equal_gain", "share"), [(1, 16, True, 0.99), (2, 15, False, 0.98)]
)
def test_the_search_is_near_brute_force(rank, bits, equal_gain, share):
    layer = layer_for(cp.SumCodebook(2, 1, rank, bits=bits, equal_gain=equal_gain), 2)
    codebook, h = layer.codebook, multipath(0, 16, 2, 2, 2)
    words = np.asarray(codebook.codewords(all_pmis(codebook.radices))).reshape(-1, 2, 4, rank)
    found = layer.search(on_grid(h), 0.1)
    ours = value(h, np.asarray(codebook.codewords(found.pmi))[:, 0])
    best = np.array([value(x.astype(np.complex64), words).max() for x in h])
    assert codebook.num_terms == 3 - rank and not np.asarray(found.certified).any()
    assert (ours <= best * (1 + 1e-5)).all() and ours.mean() > share * best.mean()


def test_many_bits_reach_the_eigenvectors_at_any_scale():
    h = gaussian(1, 8, 2, 8)
    h[0], h[1] = 0, np.nan
    h[2] *= 1e-9
    found = np.asarray(cp.best_codeword(cp.SumCodebook(4, bits=300), h).gain)
    assert found[0] == 0 and np.isnan(found[1])
    shares = found[2:] / np.linalg.norm(h[2:].astype(complex), 2, axis=(1, 2)) ** 2
    assert shares.max() < 1 + 1e-5 and shares.mean() > 0.999


@pytest.mark.parametrize("rank", [1, 3])
def test_it_beats_type1_at_its_bits(rank):
    type1, h, values = cp.Type1Codebook(4, rank=rank), multipath(2, 64, 13, 3, 4), []
    for codebook in (type1, cp.SumCodebook(4, 1, rank, bits=type1.report_bits(13))):
        layer = layer_for(codebook, 13)
        w = np.asarray(layer.codebook.codewords(layer(on_grid(h), 0.1)))[:, 0]
        values.append(value(h, w).mean())
    assert values[1] > 1.02 * values[0]


def test_tracking_closes_in_and_a_restart_mends_a_wrong_report():
    search = layer_for(cp.SumCodebook(4, bits=24, tracking=True, restart=6), 4)
    codebook, h = search.codebook, multipath(3, 16, 4, 2, 4)
    quantize, dequantize = cp.FeedbackQuantizer(codebook), cp.FeedbackDequantizer(codebook, 4)
    ours = theirs = search.initial_state(16)
    agree, gains = [], []
    for report in range(8):
        ours = search(on_grid(h), state=ours)
        bits = np.array(quantize(ours))
        bits[..., -1] = 1 - bits[..., -1] if report == 3 else bits[..., -1]
        theirs = dequantize(bits, state=theirs)
        agree.append(np.array_equal(ours, theirs))
        gains.append(value(h, np.asarray(codebook.codewords(ours))[:, 0]).mean())
    limit = (np.linalg.norm(h, 2, axis=(2, 3)) ** 2).mean()
    assert agree == [True] * 3 + [False] * 3 + [True] * 2 and gains[6] == gains[0]
    assert limit - gains[5] < (limit - gains[0]) / 4


def test_exact_is_refused():
    with pytest.raises(ValueError, match="has no exact search"):
        cp.best_codeword(cp.SumCodebook(4, bits=30), gaussian(0, 1, 8), exact=True)


@pytest.mark.backend("tensorflow")
def test_the_graph_does_not_grow_with_the_terms():
    import tensorflow as tf

    def nodes(bits):
        grid = ResourceGrid(1, 4, 30e3), StreamManagement(np.eye(1), 1), 1
        layer = cp.LimitedFeedbackPrecoder(cp.SumCodebook(4, bits=bits), *grid)
        inputs = gaussian(0, 1, 1, 1, 1, 4), on_grid(gaussian(0, 1, 4, 2, 8))
        graph = (
            tf.function(layer.call, autograph=False)
            .get_concrete_function(*map(tf.constant, inputs))
            .graph.as_graph_def()
        )
        return len(graph.node) + sum(len(f.node_def) for f in graph.library.function)

    assert nodes(1000) == nodes(50)
