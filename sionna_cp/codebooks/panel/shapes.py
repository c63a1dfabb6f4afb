"""The phase patterns that a CP code can follow across a panel, and what following them costs.

Points `x = sum_j b_j pattern_j` with integer patterns give codewords whose phases are any mix of
those patterns. More and steeper patterns follow scattering better, but thin the codewords out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

# Two patterns tied in one of these ratios cost less than two free ones, and more than one.
_RATIOS = ((1, 1), (2, 1), (1, 2), (3, 1), (1, 3), (3, 2), (2, 3), (4, 1), (1, 4))


class Shape(NamedTuple):
    """A kind of CP code for a panel, before its field and offsets are chosen."""

    degree: int
    #: Integers [count, num_ant], of which the points are a weighted sum.
    patterns: np.ndarray
    #: Of the set of phases that its codewords fill evenly.
    dimension: int
    log_volume: float

    def sight_loss_db(self, q: int) -> float:
        """Return the loss on a line of sight, were the codewords on a cubic grid."""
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
    """Return the shape whose points rise evenly along each axis. At degree 1 it holds DFT beams."""
    axes = ports[ports.any(axis=1)]
    # Binomials, unlike powers, generate every polynomial with integer values.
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


def bent_beams(ports: np.ndarray) -> list[Shape]:
    """Return the shapes of degree 1 that add one or two smooth patterns to DFT beams."""
    column, row, polarization = ports
    bends = [column * row]
    for x in (column, row):
        curve, half, last = x * (x - 1) // 2, 1 * (2 * x > x.max()), 1 * (x == x.max())
        bends += [curve, half, last, x * polarization, curve * polarization, half * polarization]
    axes = beams(ports, 1).patterns
    useful: list[np.ndarray] = []
    for bend in bends:
        if _is_independent(np.vstack([axes, bend])) and not any((bend == b).all() for b in useful):
            useful.append(bend)
    additions = [[bend] for bend in useful]
    for first, second in itertools.combinations(useful, 2):
        additions += [[first, second], *([a * first + b * second] for a, b in _RATIOS)]
    stacks = (np.vstack([axes, *addition]) for addition in additions)
    return [Shape(1, x, len(x), _log_volume(x)) for x in stacks if _is_independent(x)]


def _centred(patterns: np.ndarray) -> np.ndarray:
    """Remove the common phase, which no receiver sees."""
    return np.asarray(patterns - patterns.mean(axis=1, keepdims=True))


def _is_independent(patterns: np.ndarray) -> bool:
    return bool(np.linalg.matrix_rank(_centred(patterns), tol=1e-6) == len(patterns))


def _log_volume(patterns: np.ndarray) -> float:
    return float(np.log(np.linalg.svd(_centred(patterns), compute_uv=False)).sum())
