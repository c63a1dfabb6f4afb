"""Seeded property tests of the tree search against brute force."""

import numpy as np
import pytest
from oracles import all_cp_words, all_words, cp_words, gain_of, gains, gaussian

import sionna_cp as cp


def awkward_channels(seed, rows, n):
    """Rayleigh, dead ports, equal magnitudes, line of sight, exact ties and zero, at all scales."""
    rng = np.random.default_rng(seed)
    rayleigh, dead, equal, faint = gaussian(seed, 4, 8, rows, n, dtype=complex)
    dead *= rng.random((8, 1, n)) < np.linspace(0.1, 0.9, 8)[:, None, None]
    faint *= 10 ** rng.uniform(-6, 0, (8, 1, n))
    sight = np.exp(1j * np.pi * rng.uniform(-1, 1, (6, 1, 1)) * np.arange(n)) * rayleigh[:6, :, :1]
    ties = [np.ones((rows, n)), np.eye(rows, n), np.zeros((rows, n))]
    h = np.concatenate([rayleigh, dead, equal / np.abs(equal), faint, sight, ties])
    return h * 10 ** rng.uniform(-9, 6, (len(h), 1, 1))


def random_code(seed):
    rng = np.random.default_rng(seed)
    p = int(rng.choice([5, 7, 11, 13, 17]))
    n = int(rng.integers(3, p))
    k = int(rng.integers(2, min(n, int(np.log(2e5) / np.log(p))) + 1))
    points = (rng.permutation(p - 1)[:n] + 1).tolist()
    return n, k, p, points, int(rng.integers(1, p)), int(rng.choice([1, 2, 3, 12]))


CASES = [
    *map(random_code, range(8)),
    (2, 1, 3, [1, 2], 1, 1),
    (6, 6, 7, [3, 2, 6, 4, 5, 1], 4, 2),
    (10, 5, 11, list(range(1, 11)), 1, 1),
    (4, 2, 401, [400, 7, 123, 58], 77, 2),
]


@pytest.mark.parametrize(("n", "k", "p", "points", "character", "rows"), CASES)
def test_exact_matches_and_a_certificate_is_never_beaten(n, k, p, points, character, rows):
    codebook = cp.CPCodebook(n, k, p, points, character)
    dtype, tolerance = (np.complex128, 1e-12) if (n + k) % 3 == 0 else (np.complex64, 1e-5)
    h = awkward_channels(n * k, rows, n).astype(dtype)
    words = all_cp_words(n, k, p, points, character)
    wanted = np.array([gains(one, words).max() for one in h])
    width = 4 if k < 4 else 12  # Narrow, so that the beam alone often fails.

    beam = cp.best_codeword(codebook, h, width=width)
    found = gain_of(h, cp_words(np.asarray(beam.pmi), p, points, character))
    np.testing.assert_allclose(beam.gain, found, rtol=10 * tolerance)
    certified = np.asarray(beam.certified)
    assert certified.any()
    np.testing.assert_allclose(found[certified], wanted[certified], rtol=tolerance)

    exact = cp.best_codeword(codebook, h, width=width, exact=True)
    found = gain_of(h, cp_words(np.asarray(exact.pmi), p, points, character))
    np.testing.assert_allclose(found, wanted, rtol=tolerance)
    assert np.asarray(exact.certified).all()


def test_the_default_width_loses_under_a_hundredth_of_a_db():
    codebook, h = cp.CPCodebook(10, 6), gaussian(0, 1000, 1, 10)
    default, exact = (cp.best_codeword(codebook, h, exact=exact) for exact in (False, True))
    loss = 10 * np.log10(np.asarray(exact.gain).mean() / np.asarray(default.gain).mean())
    assert 0 < loss < 0.01
    assert 0.5 < np.asarray(default.certified).mean() < 1
    for scale in (1e-9, 1e6):
        np.testing.assert_array_equal(cp.best_codeword(codebook, h * scale).pmi, default.pmi)


@pytest.mark.parametrize("exact", [False, True])
def test_a_channel_that_is_not_finite_spoils_only_itself(exact):
    codebook, h = cp.CPCodebook(10, 6), gaussian(1, 9, 1, 10)
    clean = cp.best_codeword(codebook, h, exact=exact)
    h[2, 0, 3], h[5, 0, 0] = np.nan, 1j * np.inf
    spoilt = cp.best_codeword(codebook, h, exact=exact)
    good = np.isfinite(h).all(axis=(1, 2))
    for before, after in zip(clean, spoilt, strict=True):
        np.testing.assert_array_equal(np.asarray(before)[good], np.asarray(after)[good])
    assert not np.asarray(spoilt.certified)[~good].any()
    assert np.isnan(np.asarray(spoilt.gain)[~good]).all()


def test_a_codeword_planted_among_7e58_is_found_and_certified():
    codebook = cp.CPCodebook(64, 32)
    pmi = np.random.default_rng(0).integers(67, size=(3, 32))
    h = cp_words(pmi, 67, range(1, 65)).conj()[:, None] * np.abs(gaussian(0, 3, 1, 64))
    best = cp.best_codeword(codebook, h.astype(np.complex64), width=32)
    np.testing.assert_array_equal(best.pmi, pmi)
    assert np.asarray(best.certified).all()


def test_exact_stops_at_its_limit_and_says_what_to_change():
    with pytest.raises(cp.SearchLimitError, match=r"max_nodes = 2,000 .* Raise max_nodes"):
        cp.best_codeword(
            cp.CPCodebook(32, 8), gaussian(0, 50, 1, 32), exact=True, width=16, max_nodes=2000
        )


@pytest.mark.parametrize(
    ("n", "m", "rows"), [(2, 2, 1), (10, 2, 1), (6, 3, 1), (7, 6, 1), (10, 4, 2), (19, 2, 3)]
)
def test_psk_equals_brute_force(n, m, rows):
    codebook, h = cp.PSKCodebook(n, m), awkward_channels(m, rows, n).astype(np.complex64)
    words = all_words(codebook)[..., 0]
    best = cp.best_codeword(codebook, h)
    found = gain_of(h, np.asarray(codebook.codewords(best.pmi))[..., 0])
    np.testing.assert_allclose(found, [gains(one, words).max() for one in h], rtol=1e-5)
    assert np.asarray(best.certified).all()
