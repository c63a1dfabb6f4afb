"""The uncertainty that comes from estimating the outer loop's margin on a limited number of slots.

Those slots are bootstrapped, and each replicate gives its own margin. A point stores how far each
replicate's margin would shift its means. All points use the same replicates, so an error that two
schemes share cancels in their difference.
"""

import math

import numpy as np

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics.intervals import t_quantile

REPLICATES = 400


def shifts(point: Counts, column: str) -> np.ndarray:
    """Return how far each replicate's margin shifts the mean of a trace column, [replicates]."""
    if point.margin_shifts is None:
        return np.zeros(REPLICATES)
    table = trace.unpacked(point.margin_shifts, REPLICATES, len(trace.COLUMNS))
    return table[:, trace.COLUMNS.index(column)]


def widened(value: float, low: float, high: float, errors: np.ndarray) -> tuple[float, float]:
    """Widen an interval by the independent `errors` [replicates], in quadrature on each side."""
    if not errors.any():
        return low, high
    down, up = np.quantile(errors, [0.025, 0.975])
    # The replicates take only a few distinct margins, so their quantiles are often too narrow.
    normal = t_quantile(math.inf) * math.sqrt(np.mean(errors**2))
    below, above = max(-down, normal), max(up, normal)
    return value - math.hypot(value - low, below), value + math.hypot(high - value, above)
