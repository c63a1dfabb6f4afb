import numpy as np
import pytest
from oracles import all_pmis, all_words, cp_words, gain_of, gains, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp.search import searcher


def mean_db(x):
    return 10 * np.log10(np.asarray(x).mean())


def test_each_block_is_a_cp_codeword_times_a_root():
    codebook = cp.BlockCPCodebook(10, 2, block=4)
    assert codebook.radices == (5,) * (2 + 3 + 2)
    pmi = np.random.default_rng(0).integers(0, 5, (50, 7))
    roots = np.exp(2j * np.pi * pmi / 5)
    blocks = [
        cp_words(pmi[:, :2], 5, range(1, 5)) * 2,
        cp_words(pmi[:, 3:5], 5, range(1, 5)) * 2 * roots[:, 2:3],
        cp_words(pmi[:, 6:], 5, range(1, 3)) * 2**0.5 * roots[:, 5:6],
    ]
    np.testing.assert_allclose(
        np.asarray(codebook.codewords(pmi))[..., 0] * 10**0.5, np.hstack(blocks), atol=1e-6
    )
    assert len(np.unique(np.asarray(codebook.symbols(all_pmis(codebook.radices))), axis=0)) == 5**7


@pytest.mark.parametrize(
    ("codebook", "rx"),
    [
        (cp.BlockCPCodebook(10, 2, block=4), 1),
        (cp.BlockCPCodebook(16, 2), 3),
        (cp.RefinedCodebook(cp.DFTCodebook(8, 2), 1, block=4), 2),
    ],
    ids=repr,
)
def test_the_search_is_near_brute_force_and_claims_no_proof(codebook, rx):
    h = gaussian(0, 100, rx, codebook.num_ant)
    found = cp.best_codeword(codebook, h)
    best = gains(h, all_words(codebook)[..., 0]).max(axis=-1)
    np.testing.assert_allclose(
        found.gain, gain_of(h, np.asarray(codebook.codewords(found.pmi))[..., 0]), rtol=1e-4
    )
    assert 0 <= mean_db(best) - mean_db(found.gain) < 0.06
    assert not np.asarray(found.certified).any()


@pytest.mark.parametrize(("n", "k", "most_db"), [(64, 3, 1.05), (32, 4, 0.6)])
def test_large_arrays_come_near_egt(n, k, most_db):
    h = gaussian(1, 256, 1, n)
    egt = np.abs(h).sum(axis=-1) ** 2 / n
    assert 0 < mean_db(egt) - mean_db(cp.best_codeword(cp.BlockCPCodebook(n, k), h).gain) < most_db


def test_refining_two_streams_never_lowers_their_rate():
    base, h = cp.Type1Codebook(6, rank=2), gaussian(2, 100, 2, 12)
    plain, refined = (
        lmmse_rate(h @ np.asarray(c.codewords(cp.best_codeword(c, h, no=0.1).pmi)), 0.1)
        for c in (base, cp.RefinedCodebook(base, 1, block=8))
    )
    assert (refined > plain - 1e-4).all() and refined.mean() > plain.mean() + 0.3


def test_subbands_that_share_a_beam_change_it_together():
    base, h = cp.Type1Codebook(4), gaussian(3, 50, 3, 2, 8)
    grid = h.transpose(0, 2, 3, 1)[:, None, :, None, :, None]
    codebook = cp.RefinedCodebook(base, 1, block=4)
    layer = cp.CodebookSearch(
        codebook, ResourceGrid(1, 3, 30e3), StreamManagement(np.array([[1]]), 1), 1
    )
    pmi = np.asarray(layer(grid))[:, 0]
    assert (pmi == pmi[:, :1])[..., : base.num_wideband_digits].all()
    found = (np.abs(h @ np.asarray(codebook.codewords(pmi))) ** 2).sum(axis=(1, 2, 3))
    # By draw, subband, beam, co-phase and moves. The first moves leave the plain beam.
    each = gains(h.reshape(-1, 2, 8), all_words(codebook)[..., 0]).reshape(50, 3, 16, 4, -1)
    refined = each.max(axis=(3, 4)).sum(axis=1)
    best_plain_beam = each[..., 0].max(axis=3).sum(axis=1).argmax(axis=1)
    assert refined[np.arange(50), best_plain_beam].mean() < found.mean()
    assert (found < 1.0001 * refined.max(axis=1)).all()


def test_one_long_code_draws_one_warning_that_names_a_trellis():
    searcher._warn_once.cache_clear()
    with pytest.warns(UserWarning, match=r"trellis:bits=42") as caught:
        for rx in (1, 2):
            searcher.Searcher(
                cp.CPCodebook(32, 8), (1,), (rx, 32), searcher.SearchOptions(), "single"
            )
        searcher.Searcher(cp.CPCodebook(32, 28), (1,), (1, 32), searcher.SearchOptions(), "single")
    assert len(caught) == 1


def test_blocks_too_large_to_list_are_refused():
    with pytest.raises(ValueError, match="Use a smaller k"):
        cp.best_codeword(cp.BlockCPCodebook(32, 6), gaussian(0, 1, 32))
