"""The Kerdock, rotated and near-field codebooks against their definitions."""

import numpy as np
import pytest
import scipy.linalg
from oracles import all_words, gaussian

import sionna_cp as cp


@pytest.mark.parametrize("n", [2, 4, 8, 32])
def test_kerdocks_bases_are_mutually_unbiased_and_have_four_phases(n):
    words = all_words(cp.KerdockCodebook(n))[..., 0]
    wanted = (1 - np.kron(np.eye(n + 1), np.ones((n, n)))) / n + np.eye(n * (n + 1))
    np.testing.assert_allclose(np.abs(words @ words.conj().T) ** 2, wanted, atol=1e-12)
    np.testing.assert_allclose(words[:-n] ** 4 * n**2, 1, atol=1e-12)
    np.testing.assert_array_equal(words[-n:], np.eye(n))


def test_a_rotated_codeword_is_the_root_of_the_covariance_times_the_base():
    root, base = gaussian(0, 4, 4, dtype=complex), cp.Type1Codebook(2, rank=2)
    covariance = root @ root.conj().T
    wanted = scipy.linalg.sqrtm(covariance) @ all_words(base)
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True)
    rotated = cp.RotatedCodebook(base, 1e-12 * covariance)
    np.testing.assert_allclose(all_words(rotated), wanted, atol=1e-9)
    assert rotated.report_bits(13) == base.report_bits(13)
    singular = all_words(cp.RotatedCodebook(cp.DFTCodebook(4), np.ones((4, 4))))
    np.testing.assert_allclose(np.linalg.norm(singular, axis=1), 1)


def test_a_chirp_is_a_polynomial_of_degree_2_and_its_meaning_never_changes():
    codebook, p = cp.ChirpCodebook(256, bits=12, nearest=300), 2**31 - 1
    for m in (1, 1234, 4095):
        linear, quadratic = m * p // 4096, m * 619 % 4096 * 391427 // 4096
        symbols = np.array([(linear * x + quadratic * x * x) % p for x in range(-128, 128)])
        found = np.ravel(codebook.codewords([m], "double"))
        np.testing.assert_allclose(found, np.exp(2j * np.pi * symbols / p) / 16, atol=1e-12)


def test_a_polar_codeword_focuses_on_its_point():
    codebook = cp.PolarCodebook(64, bits=9, nearest=40, reach=0.5, rings=4)
    x, sine = (np.arange(64) - 31.5) / 2, (2 * 100 + 1) / 128 - 1
    for ring, distance in enumerate([1e7, *((1 - sine**2) * 80 * 4 / np.arange(1, 4))]):
        point = distance * (sine + 1j * np.sqrt(1 - sine**2))
        h = np.exp(-2j * np.pi * np.abs(point - x))
        assert abs(h @ np.ravel(codebook.codewords([100, ring]))) ** 2 == pytest.approx(64, 1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.KerdockCodebook(12), "num_ant must be one of 2, 4, 8"),
        (lambda: cp.NTCQCodebook(8, 3), "rate must be between 1 and 2"),
        (lambda: cp.RotatedCodebook(cp.DFTCodebook(4), np.eye(3)), r"a matrix \[4, 4\]"),
        (lambda: cp.RotatedCodebook(cp.DFTCodebook(2), [[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda: cp.RotatedCodebook(cp.DFTCodebook(2), [[1, 1], [0, 1]]), "Hermitian"),
        (lambda: cp.RotatedCodebook(cp.SumCodebook(2, bits=20), np.eye(4)), "a plain report"),
        (lambda: cp.ChirpCodebook(64, bits=8, nearest=0.5), "nearest, in wavelengths"),
        (lambda: cp.PolarCodebook(64, bits=3, nearest=50, rings=9), "rings must be between"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
