import numpy as np
import pytest
from oracles import all_pmis, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

CASES = [
    (cp.Type2Codebook(4, 2, 1, 4, 8, True), 5),
    (cp.Type2Codebook(4, rank=2), 3),
    (cp.EType2Codebook(4, 2, combination=4), 13),
    (cp.EType2Codebook(4, rank=3, combination=5, r=2), 26),
    (cp.EType2Codebook(8, 8, combination=7), 4),
]


def search(codebook, h, no=0.01):
    """Map [batch, subbands, rx, ports] to precoders [batch, subbands, ports, rank]."""
    grid, streams = (
        ResourceGrid(1, h.shape[1], 30e3),
        StreamManagement(np.array([[1]]), codebook.rank),
    )
    layer = cp.CodebookSearch(codebook, grid, streams, codebook.precoders_per_subband)
    found = layer.search(h.transpose(0, 2, 3, 1)[:, None, :, None, :, None].astype("F"), no)
    assert not np.asarray(found.certified).any()
    received = cp.FeedbackDequantizer(codebook, h.shape[1])(
        cp.FeedbackQuantizer(codebook)(found.pmi)
    )
    np.testing.assert_array_equal(received, found.pmi)
    return np.asarray(layer.codebook.codewords(received))[:, 0]


@pytest.mark.parametrize(("codebook", "subbands"), CASES, ids=repr)
def test_a_channel_made_from_a_legal_report_gets_one_about_as_good(codebook, subbands):
    dequantize = cp.FeedbackDequantizer(codebook, subbands)
    bits = np.random.default_rng(0).integers(0, 2, (48, 1, codebook.report_bits(subbands)))
    w = np.asarray(dequantize.codebook.codewords(dequantize(bits)))[:, 0]
    # Layers of falling strength, at a phase of each subband's own.
    h = (w * 0.6 ** np.arange(codebook.rank)).conj().mT * np.exp(
        3j * gaussian(0, 48, subbands, 1, 1).real
    )
    h[0] = 0
    found, wanted = (lmmse_rate(h @ x, 0.01).mean(axis=1) for x in (search(codebook, h), w))
    assert found[0] == 0 and found.mean() > 0.98 * wanted.mean()


def test_type2_is_near_brute_force():
    codebook, h = cp.Type2Codebook(2, phases=4), gaussian(0, 40, 1, 2, 4)
    k1, c = np.split(all_pmis([8] * 3 + [4] * 3), 2, axis=1)
    z = np.where(k1 > 0, 2 ** ((k1 - 7) / 2), 0) * 1j**c
    z = np.concatenate([np.insert(z, strongest, 1, axis=1) for strongest in range(4)])
    best = 0
    for q in range(4):
        beams = np.kron(np.eye(2), np.exp(2j * np.pi * np.outer([q, q + 4], [0, 1]) / 8))
        words = z @ beams / np.linalg.norm(z @ beams, axis=1, keepdims=True)
        best = np.maximum(best, (np.abs(h[:, 0] @ words.T) ** 2).sum(axis=1).max(axis=1))
    found = (np.abs(h @ search(codebook, h)) ** 2).sum(axis=(1, 2, 3))
    assert (found <= best * (1 + 1e-5)).all() and 10 * np.log10(best.mean() / found.mean()) < 0.1


def test_no_search_is_exact():
    with pytest.raises(ValueError, match="has no exact search"):
        cp.best_codeword(cp.Type2Codebook(4), gaussian(0, 2, 8), exact=True)


@pytest.mark.parametrize("subbands", [1, 4])
def test_type2_never_trails_the_type1_that_it_contains(subbands):
    # One strong path a polarisation suits Type-I, and the weaker ones tempt a search away from it.
    beams = np.exp(2j * np.pi * np.random.default_rng(1).random((64, 1, 1, 1)) * np.arange(4))
    h = (gaussian(1, 64, 12, 2, 2, 1) * beams[..., None, :]).reshape(64, 12, 2, 8)
    h = (h + 0.3 * gaussian(2, 64, 12, 2, 8)).astype("F")
    grid = ResourceGrid(1, 12, 30e3), StreamManagement(np.eye(1), 2), 12 // subbands
    rates = []
    for codebook in (cp.Type1Codebook(4, rank=2), cp.Type2Codebook(4, rank=2)):
        pmi = cp.CodebookSearch(codebook, *grid)(
            h.transpose(0, 2, 3, 1)[:, None, :, None, :, None], 0.01
        )
        w = np.repeat(np.asarray(codebook.codewords(pmi))[:, 0], 12 // subbands, axis=1)
        rates.append(lmmse_rate(h @ w, 0.01).mean(axis=1))
    assert (rates[1] >= rates[0] - 1e-4).all() and rates[1].mean() > rates[0].mean() + 0.05
