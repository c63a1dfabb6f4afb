"""The paper's Lemma 1 and Theorems 1 and 2."""

import itertools
import math

import numpy as np

from sionna_cp.checks import check_real
from sionna_cp.codebooks.cp import CPCodebook

_MAX_WORDS = 1 << 22


def covering_radius_bounds(codebook: CPCodebook) -> tuple[int, int]:
    r"""Return the bounds of the paper's Lemma 1 on the covering radius of a codebook's code.

    A character-polynomial (CP) codebook maps the words :math:`(f(\alpha_1), \dots, f(\alpha_n))`
    of a linear code to phases. The covering radius :math:`\rho` of that code is the largest
    Hamming distance from any vector over the field to its nearest word. For the degree :math:`k`
    and the field characteristic :math:`p`,

    .. math::

        n - k \le \rho \le n - k + \lfloor k / p \rfloor.

    Parameters
    ----------
    codebook : :class:`CPCodebook`
        The codebook, which has :math:`n` ports.

    Returns
    -------
    low, high : `int`
        The lower and the upper bound. They are equal in a prime field.

    Examples
    --------
    >>> covering_radius_bounds(CPCodebook(7, k=4, q=8))
    (3, 5)
    """
    _require_cp(codebook)
    return codebook.num_ant - codebook.k, codebook.num_ant - len(codebook.degrees)


def covering_radius(codebook: CPCodebook) -> int:
    r"""Return the exact covering radius of the code behind a character-polynomial (CP) codebook.

    This is the largest Hamming distance from any vector over the field to the nearest word
    :math:`(f(\alpha_1), \dots, f(\alpha_n))` of the code. If the two bounds from
    :func:`covering_radius_bounds` differ, it is found by enumerating all vectors.

    Parameters
    ----------
    codebook : :class:`CPCodebook`
        The codebook. If enumeration is needed, ``q**num_ant`` must be at most ``2**22``.

    Returns
    -------
    radius : `int`
        The covering radius.

    Examples
    --------
    >>> covering_radius(CPCodebook(8, k=3))
    5
    """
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
    # This is a distance transform. The Hamming distance is a sum over the positions, so one pass
    # along each axis is enough.
    for axis in range(n):
        distance = np.minimum(distance, distance.min(axis=axis, keepdims=True) + 1)
    return int(distance.max())


def quantization_error_bound(codebook: CPCodebook, mu: float) -> float:
    r"""Return the bound of the paper's Theorem 1 on the mean squared quantisation error.

    The error is the mean squared chordal distance from a channel's direction to the nearest
    codeword, which :func:`quantization_error` measures. With :math:`n` ports, the prime
    :math:`p` and the code rate :math:`R = k / n`, it is at most

    .. math::

        1 - n \mu^2 \left( R \sqrt{\cos(2 \pi / p)} + R - 1 \right)^2.

    The magnitudes of the unit-norm channel's entries must be independent and identically
    distributed, and independent of the phases.

    Parameters
    ----------
    codebook : :class:`CPCodebook`
        A character-polynomial codebook over a prime field with :math:`p \ge 5`, whose rate is at
        least :math:`1 / (1 + \sqrt{\cos(2 \pi / p)})`.
    mu : `float`
        The mean magnitude of an entry of the unit-norm channel, from 0 to ``1 / sqrt(num_ant)``.

    Returns
    -------
    bound : `float`
        The upper bound.

    Examples
    --------
    >>> round(quantization_error_bound(CPCodebook(6, k=6), mu=0.4), 3)
    0.401
    """
    alignment = _alignment_factor(codebook)
    # The tolerance admits a value of 1/sqrt(num_ant) that was measured in single precision.
    mu = check_real("mu", mu, 0, (1 + 1e-6) / math.sqrt(codebook.num_ant))
    return 1 - codebook.num_ant * mu**2 * alignment**2


def distortion_bound(codebook: CPCodebook, mu: float, variance: float) -> float:
    r"""Return the bound of the paper's Theorem 2 on the normalised distortion.

    The distortion is the fraction of the mean gain of equal-gain transmission that the codebook
    loses, which :func:`normalized_distortion` measures. With :math:`n` ports, the prime :math:`p`
    and the code rate :math:`R = k / n`, it is at most

    .. math::

        1 - \frac{\left( R \sqrt{\cos(2 \pi / p)} + R - 1 \right)^2}{1 + \sigma^2 / (n \mu^2)}.

    The magnitudes of the channel's entries must be independent and identically distributed, and
    independent of the phases.

    Parameters
    ----------
    codebook : :class:`CPCodebook`
        A character-polynomial codebook over a prime field with :math:`p \ge 5`, whose rate is at
        least :math:`1 / (1 + \sqrt{\cos(2 \pi / p)})`.
    mu : `float`
        The mean :math:`\mu` of the magnitudes, which must be positive.
    variance : `float`
        The variance :math:`\sigma^2` of the magnitudes.

    Returns
    -------
    bound : `float`
        The upper bound.

    Examples
    --------
    >>> round(distortion_bound(CPCodebook(10, k=9), mu=1.0, variance=0.0), 3)
    0.474
    """
    alignment = _alignment_factor(codebook)
    if check_real("mu", mu, 0) == 0:
        raise ValueError("mu must be positive, got 0.")
    return 1 - alignment**2 / (1 + check_real("variance", variance, 0) / (codebook.num_ant * mu**2))


def _alignment_factor(codebook: CPCodebook) -> float:
    """Check the conditions of both theorems, and return `R sqrt(cos(2 pi / p)) + R - 1`."""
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
