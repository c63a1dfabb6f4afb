"""Several streams from a codebook of single vectors, against brute force on their rate."""

import functools
import itertools

import numpy as np
import pytest
from oracles import all_words, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp


def best_pair_rate(h, words, no):
    """[elements, 2, n] and [count, n] to the best mean rate, by the closed form for two streams."""
    y = h @ words.T / np.sqrt(2 * no)
    own = 1 + (np.abs(y) ** 2).sum(axis=1)
    both = own[:, :, None] * own[:, None]
    return np.log2((both - np.abs(y.conj().mT @ y) ** 2) ** 2 / both).mean(axis=0).max()


def precoders(codebook, pmi):
    w = np.asarray(codebook.codewords(np.reshape(pmi, (len(pmi), -1, codebook.num_digits))))
    return w[..., 0].mT


def test_few_combinations_are_listed_and_certified():
    codebook, h = cp.CPCodebook(4, 1, q=7), gaussian(3, 30, 3, 4, dtype=complex)
    every = np.array(list(itertools.product(all_words(codebook)[..., 0], repeat=3))).mT
    found = cp.best_codeword(codebook, h, num_streams=3, no=0.2)
    wanted = lmmse_rate(h[:, None] @ every, 0.2).max(axis=1)
    np.testing.assert_allclose(lmmse_rate(h @ precoders(codebook, found.pmi), 0.2), wanted, 1e-6)
    assert np.asarray(found.certified).all()


def test_shortlists_come_near_brute_force_and_claim_no_proof():
    codebook, h = cp.CPCodebook(8, 3), gaussian(4, 12, 1, 2, 8) * [[1], [0.5]]
    h = (h + 0.6 * gaussian(5, 12, 3, 2, 8)).astype(np.complex64)
    layer = cp.CodebookSearch(codebook, ResourceGrid(1, 3, 30e3), StreamManagement(np.eye(1), 2))
    words = all_words(codebook)[..., 0].astype(np.complex64)
    for no in (0.3, 0.01):
        found = layer.search(h.transpose(0, 2, 3, 1)[:, None, :, None, :, None], no)
        rates = lmmse_rate(h @ precoders(codebook, np.asarray(found.pmi))[:, None], no).mean(1)
        wanted = np.array(list(map(functools.partial(best_pair_rate, words=words, no=no), h)))
        assert (rates < wanted + 1e-3).all() and (wanted - rates).mean() < 0.02
        assert not np.asarray(found.certified).any()


def test_exact_lists_more_pairs_or_says_that_it_cannot():
    codebook, h = cp.CPCodebook(4, 2, q=19), gaussian(6, 4, 2, 4)
    found = cp.best_codeword(codebook, h, num_streams=2, no=0.1, exact=True)
    wanted = [best_pair_rate(x[None], all_words(codebook)[..., 0], 0.1) for x in h]
    np.testing.assert_allclose(lmmse_rate(h @ precoders(codebook, found.pmi), 0.1), wanted, 1e-5)
    assert np.asarray(found.certified).all()
    with pytest.warns(UserWarning, match="cannot list all combinations of 2 streams"):
        found = cp.best_codeword(codebook, h, num_streams=2, no=0.1, exact=True, max_nodes=1)
    assert not np.asarray(found.certified).any()


def test_a_code_too_large_to_list_beats_its_subcode():
    h, rates = gaussian(7, 24, 2, 8), []
    for codebook in (cp.CPCodebook(8, 3), cp.CPCodebook(8, 7)):
        pmi = cp.best_codeword(codebook, h, num_streams=2, no=0.1).pmi
        rates.append(lmmse_rate(h @ precoders(codebook, pmi), 0.1))
    assert (rates[1] >= rates[0]).all()


def test_type1_agrees_with_an_independent_prototype():
    codebook, h = cp.Type1Codebook(4, rank=2), gaussian(4, 3000, 2, 8)
    w = np.asarray(codebook.codewords(cp.best_codeword(codebook, h, no=0.1).pmi))
    assert lmmse_rate(h @ w, 0.1).mean() == pytest.approx(7.90, abs=0.1)
