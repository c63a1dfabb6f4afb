"""The error that comes from finding the outer loop's margin on few slots.

Those slots are resampled, and each replicate has its own margin. A point keeps how far that would
move its means. Replicates are the same for all points, so what cancels in a difference does here.
"""

import math

import numpy as np

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics.intervals import student

REPLICATES = 400


def shifts(point: Counts, column: str) -> np.ndarray:
    """Return how far each replicate's margin moves the mean of a trace's column, [replicates]."""
    if point.margin_shifts is None:
        return np.zeros(REPLICATES)
    table = trace.unpacked(point.margin_shifts, REPLICATES, len(trace.COLUMNS))
    return table[:, trace.COLUMNS.index(column)]


def widened(value: float, low: float, high: float, moves: np.ndarray) -> tuple[float, float]:
    """Add the independent error `moves` [replicates] to an interval, each side in squares."""
    if not moves.any():
        return low, high
    down, up = np.quantile(moves, [0.025, 0.975])
    # Replicates share a few margins, so their quantiles alone often fall short.
    normal = student(math.inf) * math.sqrt(np.mean(moves**2))
    below, above = max(-down, normal), max(up, normal)
    return value - math.hypot(value - low, below), value + math.hypot(high - value, above)
