import numpy as np
import pytest
import scipy.linalg
from oracles import all_cp_words, all_pmis, all_words, gains, gaussian

import sionna_cp as cp


def test_chordal_distance_equals_principal_angles():
    u, v = gaussian(0, 2, 6, 2, dtype=complex)
    wanted = np.linalg.norm(np.sin(scipy.linalg.subspace_angles(u, v)))
    assert cp.chordal_distance(u, v) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    "codebook",
    [cp.CPCodebook(6, 3), cp.CPCodebook(7, 3, q=8), cp.RefinedCodebook(cp.Type1Codebook(3, 2), 1)],
    ids=repr,
)
def test_coherence_equals_all_pairs(codebook):
    words = all_words(codebook)[..., 0].astype(np.complex64)
    wanted = np.triu(np.abs(words @ words.conj().T), 1).max()
    assert cp.coherence(codebook) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("q", "n", "k"), [(5, 4, 1), (5, 4, 2), (5, 4, 4), (7, 4, 2), (4, 3, 2), (8, 4, 2), (9, 4, 3)]
)
def test_lemma_1_by_enumeration(q, n, k):
    codebook = cp.CPCodebook(n, k, q)
    field, coefficients = codebook.field, all_pmis(codebook.radices)
    words = np.zeros((len(coefficients), n), int)
    for column, degree in zip(coefficients.T, codebook.degrees, strict=True):
        term = field.multiply(column[:, None], field.power(range(1, n + 1), degree))
        words = field.add(words, term)
    radius = (all_pmis([q] * n)[:, None] != words).sum(axis=-1).min(axis=1).max()
    low, high = cp.covering_radius_bounds(codebook)
    assert (low, high) == (n - k, n - k + k // codebook.p)
    assert low <= radius <= high
    assert cp.covering_radius(codebook) == radius


@pytest.mark.parametrize(("n", "k"), [(4, 3), (4, 4), (6, 4), (6, 5)])
def test_both_theorems_hold(n, k):
    codebook, h = cp.CPCodebook(n, k), gaussian(n + k, 300, 1, n)
    words = all_cp_words(n, k, n + 1)
    # Magnitudes on the unit sphere are independent only if they are constant.
    on_sphere = h / np.abs(h) / np.float32(np.sqrt(n))
    error = cp.quantization_error(codebook, on_sphere)
    assert error == pytest.approx(1 - gains(on_sphere, words).max(axis=-1).mean(), abs=1e-6)
    assert error <= cp.quantization_error_bound(codebook, n**-0.5) < 1

    distortion = cp.normalized_distortion(codebook, h)
    egt = (np.abs(h).sum(axis=-1) ** 2).mean() / n
    assert distortion == pytest.approx(1 - gains(h, words).max(axis=-1).mean() / egt, abs=1e-6)
    assert distortion <= cp.distortion_bound(codebook, np.sqrt(np.pi) / 2, 1 - np.pi / 4) < 1


def test_bounds_at_a_point_worked_out_from_the_formulas():
    # p = 7, R = 1: the squared bracket is cos(2 pi / 7) = 0.62349.
    codebook = cp.CPCodebook(6, 6)
    assert cp.quantization_error_bound(codebook, 0.4) == pytest.approx(1 - 0.96 * 0.62349, abs=1e-5)
    assert cp.distortion_bound(codebook, 1, 3) == pytest.approx(1 - 0.62349 / 1.5, abs=1e-5)


@pytest.mark.parametrize(
    ("codebook", "message"),
    [
        (cp.CPCodebook(2, 2), "prime q of at least 5, got q = 3"),
        (cp.CPCodebook(8, 8, q=25), "prime q of at least 5, got q = 25"),
        (cp.CPCodebook(10, 5), "at least 0.522, got 0.500. Use k of at least 6"),
        (cp.DFTCodebook(4), "must be a CPCodebook"),
    ],
)
def test_bounds_refuse_what_the_theorems_do_not_cover(codebook, message):
    with pytest.raises(ValueError, match=message):
        cp.quantization_error_bound(codebook, 0.1)
    with pytest.raises(ValueError, match=message):
        cp.distortion_bound(codebook, 1.0, 0.1)
