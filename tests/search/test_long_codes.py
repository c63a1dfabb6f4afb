import numpy as np
import pytest
from oracles import all_cp_words, cp_words, gain_of, gains, gaussian

import sionna_cp as cp
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.methods.lags import LagListing
from sionna_cp.search.methods.transform import TransformListing
from sionna_cp.search.plan import plan_search

SCATTERED = [int(x) for x in np.random.default_rng(0).permutation(36)[:14] + 1]


def method_for(codebook, **options):
    return plan_search(codebook, (1, 1, 1, codebook.num_ant), SearchOptions(**options))


@pytest.mark.parametrize(
    ("n", "k", "q", "points", "character", "rows", "dtype", "tolerance"),
    [
        (16, 4, 17, None, 3, 1, np.complex64, 1e-5),
        (14, 3, 37, SCATTERED, 1, 20, np.complex128, 1e-12),
    ],
)
def test_the_transform_equals_brute_force(n, k, q, points, character, rows, dtype, tolerance):
    codebook, h = cp.CPCodebook(n, k, q, points, character), gaussian(0, 7, rows, n, dtype=dtype)
    assert isinstance(method_for(codebook), TransformListing)
    h[0] = 0
    best = cp.best_codeword(codebook, h)
    wanted = gains(h, all_cp_words(n, k, q, points, character)).max(axis=-1)
    words = cp_words(np.asarray(best.pmi), q, codebook.points, character)
    np.testing.assert_allclose(gain_of(h, words), wanted, rtol=tolerance)
    assert np.asarray(best.certified).all()


def test_a_codeword_planted_among_20_million_is_found_by_default():
    pmi = np.array([[28, 0, 15, 14, 3], [1, 17, 0, 28, 28]])
    h = cp_words(pmi, 29, range(1, 29)).conj()[:, None] + 0.1 * gaussian(1, 2, 1, 28)
    best = cp.best_codeword(cp.CPCodebook(28, 5), h.astype(np.complex64))
    np.testing.assert_array_equal(best.pmi, pmi)
    assert np.asarray(best.certified).all()


def test_long_codes_are_listed_where_that_is_affordable():
    assert not method_for(cp.CPCodebook(64, 4)).caution
    assert "searched poorly" in method_for(cp.CPCodebook(64, 5)).caution
    assert isinstance(method_for(cp.CPCodebook(64, 5), exact=True), TransformListing)
    assert not isinstance(method_for(cp.CPCodebook(64, 4), width=64), TransformListing)
    two = plan_search(cp.CPCodebook(64, 4), (1, 1, 2, 64), SearchOptions(num_streams=2))
    assert "searched poorly" in two.caution


@pytest.mark.parametrize("method", ["exhaustive", "tree"])
def test_small_batches_equal_brute_force(method):
    codebook, h = cp.CPCodebook(12, 4, character=2), gaussian(2, 4, 2, 12)
    wanted = gains(h, all_cp_words(12, 4, 13)).max(axis=-1)
    # Not all of these sizes can fill a tile.
    for count in (2, 3, 4):
        best = cp.best_codeword(codebook, h[:count], method=method, exact=True)
        words = cp_words(np.asarray(best.pmi), 13, codebook.points, character=2)
        np.testing.assert_allclose(best.gain, wanted[:count], rtol=1e-5)
        np.testing.assert_allclose(gain_of(h[:count], words), wanted[:count], rtol=1e-5)


@pytest.mark.parametrize(
    ("rows", "dtype", "tolerance"), [(1, np.complex64, 1e-5), (4, np.complex128, 1e-12)]
)
def test_the_beams_of_a_large_array_equal_brute_force(rows, dtype, tolerance):
    codebook, h = cp.DFTCodebook(96, 3, rows=rows), gaussian(3, 9, 14, 96, dtype=dtype)
    assert isinstance(plan_search(codebook, (1, 7, 2, 96), SearchOptions()), LagListing)
    lines = [np.outer(range(3 * side), range(side)) / (3 * side) for side in (96 // rows, rows)]
    words = np.kron(*(np.exp(2j * np.pi * line) for line in lines)) / 96**0.5
    wanted = (np.abs(h @ words.T) ** 2).sum(axis=1).max(axis=1)
    np.testing.assert_allclose(cp.best_codeword(codebook, h).gain, wanted, rtol=tolerance)
