"""The families of phase patterns, or shapes, that a CP code can represent across a panel.

With the evaluation points `x = sum_j b_j pattern_j` for integer patterns, the phases of a codeword
are a linear combination of those patterns. More and steeper patterns match scattering better. But
the same number of codewords must then cover a larger set, so the loss on a line of sight grows.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

# Two patterns may be combined in one of these fixed ratios. That loses less on a line of sight than
# two independent patterns, and more than a single one.
_RATIOS = ((1, 1), (2, 1), (1, 2), (3, 1), (1, 3), (3, 2), (2, 3), (4, 1), (1, 4))


class Shape(NamedTuple):
    """A family of CP codes for a panel, before the field and the patterns' weights are chosen."""

    degree: int
    #: Integer patterns [count, num_ant]. The evaluation points are a weighted sum of them.
    patterns: np.ndarray
    #: The dimension and the log-volume of the set of phase vectors that the codewords fill evenly.
    dimension: int
    log_volume: float

    def los_loss_db(self, q: int) -> float:
        """Estimate the line-of-sight loss, from the quantisation error of a cubic lattice."""
        step = (
            2 * math.pi * math.exp((self.log_volume - self.degree * math.log(q)) / self.dimension)
        )
        variance = self.dimension * step**2 / 12 / self.patterns.shape[1]
        # Rounded, so that equal shapes tie on every machine.
        return round(10 / math.log(10) * variance, 9)


def coordinates(n1: int, n2: int, polarizations: int) -> np.ndarray:
    """Return each port's column, row and polarisation, [3, num_ant]."""
    return np.indices((polarizations, n1, n2)).reshape(3, -1)[[1, 2, 0]]


def beams(ports: np.ndarray, degree: int) -> Shape:
    """Return the shape whose points are linear along each axis. Degree 1 gives DFT beams."""
    axes = ports[ports.any(axis=1)]
    # Binomial coefficients, unlike powers, generate every integer-valued polynomial.
    binomials = [
        [
            np.array([math.comb(x, j) for x in axis], float)
            for j in range(min(degree, axis.max()) + 1)
        ]
        for axis in axes
    ]
    terms = [
        math.prod(table[j] for table, j in zip(binomials, powers, strict=True))
        for powers in itertools.product(*(range(len(table)) for table in binomials))
        if 0 < sum(powers) <= degree
    ]
    return Shape(degree, axes, len(terms), _log_volume(np.array(terms)))


def nonlinear_shapes(ports: np.ndarray) -> list[Shape]:
    """Return the shapes of degree 1 that add one or two nonlinear patterns to DFT beams."""
    column, row, polarization = ports
    candidates = [column * row]
    for x in (column, row):
        curve, half, last = x * (x - 1) // 2, 1 * (2 * x > x.max()), 1 * (x == x.max())
        candidates += [
            curve,
            half,
            last,
            x * polarization,
            curve * polarization,
            half * polarization,
        ]
    axes = beams(ports, 1).patterns
    useful: list[np.ndarray] = []
    for pattern in candidates:
        if _is_independent(np.vstack([axes, pattern])) and not any(
            (pattern == b).all() for b in useful
        ):
            useful.append(pattern)
    additions = [[pattern] for pattern in useful]
    for first, second in itertools.combinations(useful, 2):
        additions += [[first, second], *([a * first + b * second] for a, b in _RATIOS)]
    stacks = (np.vstack([axes, *addition]) for addition in additions)
    return [Shape(1, x, len(x), _log_volume(x)) for x in stacks if _is_independent(x)]


def _centred(patterns: np.ndarray) -> np.ndarray:
    """Remove the common phase, which does not affect the gain."""
    return np.asarray(patterns - patterns.mean(axis=1, keepdims=True))


def _is_independent(patterns: np.ndarray) -> bool:
    return bool(np.linalg.matrix_rank(_centred(patterns), tol=1e-6) == len(patterns))


def _log_volume(patterns: np.ndarray) -> float:
    return float(np.log(np.linalg.svd(_centred(patterns), compute_uv=False)).sum())
