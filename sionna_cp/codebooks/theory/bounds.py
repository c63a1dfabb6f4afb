"""The paper's Lemma 1 and Theorems 1 and 2."""

import itertools
import math

import numpy as np

from sionna_cp.checks import check_real
from sionna_cp.codebooks.cp import CPCodebook

_MAX_WORDS = 1 << 22


def covering_radius_bounds(codebook: CPCodebook) -> tuple[int, int]:
    """Return Lemma 1's limits on the Hamming covering radius of the code before the character.

    >>> covering_radius_bounds(CPCodebook(7, k=4, q=8))
    (3, 5)
    """
    _require_cp(codebook)
    return codebook.num_ant - codebook.k, codebook.num_ant - len(codebook.degrees)


def covering_radius(codebook: CPCodebook) -> int:
    """Return the covering radius that Lemma 1 bounds: exactly, by enumeration where it must."""
    low, high = covering_radius_bounds(codebook)
    if low == high:
        return low
    field, n = codebook.field, codebook.num_ant
    if field.q**n > _MAX_WORDS:
        raise ValueError(
            f"q^num_ant must be at most {_MAX_WORDS:,} to enumerate, got {field.q}^{n}. "
            "Use covering_radius_bounds."
        )
    coefficients = np.array(list(itertools.product(range(field.q), repeat=len(codebook.degrees))))
    words = np.zeros((len(coefficients), n), np.int64)
    for column, degree in zip(coefficients.T, codebook.degrees, strict=True):
        term = field.multiply(column[:, None], field.power(codebook.points, degree))
        words = field.add(words, term)
    distance = np.full((field.q,) * n, n, np.int8)
    distance[tuple(words.T)] = 0
    # Hamming distance is a sum over positions, so one pass along each axis finds it.
    for axis in range(n):
        distance = np.minimum(distance, distance.min(axis=axis, keepdims=True) + 1)
    return int(distance.max())


def quantization_error_bound(codebook: CPCodebook, mu: float) -> float:
    """Return Theorem 1's limit on the mean squared quantisation error.

    `mu` is the mean magnitude of a coordinate of the unit-norm channel. The magnitudes must be
    i.i.d. and independent of the phases.
    """
    share = _aligned_share(codebook)
    # The slack admits 1/sqrt(num_ant) measured in single precision.
    mu = check_real("mu", mu, 0, (1 + 1e-6) / math.sqrt(codebook.num_ant))
    return 1 - codebook.num_ant * mu**2 * share**2


def distortion_bound(codebook: CPCodebook, mu: float, variance: float) -> float:
    """Return Theorem 2's limit on the normalised distortion.

    `mu` and `variance` are those of the channel's magnitudes, which must be i.i.d. and
    independent of the phases.

    >>> round(distortion_bound(CPCodebook(10, k=9), mu=1.0, variance=0.0), 3)
    0.474
    """
    share = _aligned_share(codebook)
    if check_real("mu", mu, 0) == 0:
        raise ValueError("mu must be positive, got 0.")
    return 1 - share**2 / (1 + check_real("variance", variance, 0) / (codebook.num_ant * mu**2))


def _aligned_share(codebook: CPCodebook) -> float:
    """Return `R sqrt(cos(2 pi / p)) + R - 1`, under the conditions of both theorems."""
    _require_cp(codebook)
    if codebook.q != codebook.p or codebook.p < 5:
        raise ValueError(f"The bound needs a prime q of at least 5, got q = {codebook.q}.")
    factor = 1 + math.sqrt(math.cos(2 * math.pi / codebook.p))
    rate = codebook.k / codebook.num_ant
    if rate * factor < 1:
        raise ValueError(
            f"The bound needs a rate k / num_ant of at least {1 / factor:.3f}, got {rate:.3f}. "
            f"Use k of at least {math.ceil(codebook.num_ant / factor)}."
        )
    return rate * factor - 1


def _require_cp(codebook: CPCodebook) -> None:
    if not isinstance(codebook, CPCodebook):
        raise ValueError(f"codebook must be a CPCodebook, got {codebook!r}.")
