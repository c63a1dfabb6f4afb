"""Slow, plain NumPy versions of what the package computes."""

import itertools

import numpy as np
import scipy.special

from sionna_cp.backend import to_numpy


def gaussian(seed, *shape, dtype=np.complex64):
    rng = np.random.default_rng(seed)
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)).astype(dtype)


def all_pmis(radices):
    return np.array(list(itertools.product(*map(range, radices))), np.int32)


def cp_words(pmi, p, points, character=1):
    """The paper's definition in a prime field: [..., k] to [..., n]."""
    monomials = np.array([[x**j % p for x in points] for j in range(1, pmi.shape[-1] + 1)])
    values = character * (np.asarray(pmi, np.int64) @ monomials) % p
    return np.exp(2j * np.pi * values / p) / np.sqrt(len(points))


def all_cp_words(n, k, p, points=None, character=1):
    return cp_words(all_pmis([p] * k), p, points or range(1, n + 1), character)


def all_words(codebook):
    """[size, n, rank], from a codebook whose definition other tests check."""
    return to_numpy(codebook.codewords(all_pmis(codebook.radices), "double"))


def gains(h, words):
    """[..., rows, n] and [count, n] to [..., count]."""
    return (np.abs(np.asarray(h, complex) @ words.T) ** 2).sum(axis=-2)


def gain_of(h, w):
    """[..., rows, n] and [..., n] to [...]."""
    return (np.abs(np.asarray(h, complex) @ np.asarray(w)[..., None]) ** 2).sum(axis=(-2, -1))


def lmmse_rate(hw, no):
    """Bits a use for effective channels [..., rx, streams] that share total power 1."""
    streams = hw.shape[-1]
    mse = np.linalg.inv(np.eye(streams) + hw.conj().mT @ hw / (streams * no))
    return -np.log2(np.einsum("...ii->...i", mse).real).sum(axis=-1)


def qpsk_ber(snr):
    """E[Q(sqrt(snr))]."""
    return scipy.special.ndtr(-np.sqrt(snr)).mean()
