"""The 5th percentile of the users' throughput, with its interval and its paired difference.

The bootstrap is that of `differences.py`, so all users of a slot have one weight. In the unseen
slot, they all get nothing, or all get the most that any user got.
"""

import numpy as np

from sionna_cp.results import trace, user_table
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import differences
from sionna_cp.results.statistics.differences import Difference

#: The quantile of the users' rates or throughputs that the results call the worst.
WORST = 0.05
#: The columns of that quantile, and whether each counts the users who were not served.
COLUMNS = {"worst_throughput_mbps": True, "worst_served_throughput_mbps": False}


def worst_bits(
    point: Counts, base: Counts | None, users: int, counts_all: bool, draws: float | None
) -> Difference | None:
    """Return a point's percentile in bits for each slot, less that of `base` if it is given."""
    pair = [point] if base is None else [point, base]
    if not all(each.user_bits for each in pair):
        return None
    slots = min(*(each.slots for each in pair), user_table.MOST_SLOTS)
    tables = [user_table.table(str(each.user_bits), each.slots, users)[:slots] for each in pair]
    found = [_replicates(np.nan_to_num(x) if counts_all else x) for x in tables]
    ends = found[0] if base is None else found[0] - found[1][::-1]
    estimate = Difference(float(ends[0, 0]), None, None, slots)
    has_spread = min(slots, draws or slots) >= 2
    return differences.with_interval(estimate, ends, [slots], draws) if has_spread else estimate


def _replicates(table: np.ndarray) -> np.ndarray:
    """Map bits [slots, users] to their percentile with each unseen slot, [2, 1 + replicates]."""
    slots, users = np.nonzero(~np.isnan(table))
    # Transport blocks have few sizes, so there are few distinct values.
    values, bins = np.unique(np.r_[0, table[slots, users]], return_inverse=True)
    segments = np.array([trace.segment_of(slot) for slot in range(len(table))])
    seen = np.zeros((2 + segments[-1], len(values)))
    np.add.at(seen, (1 + segments[slots], bins[1:]), 1)
    counts = np.stack([seen, seen])
    counts[0, 0, 0] = counts[1, 0, -1] = len(slots) / len(table)
    totals = np.cumsum(differences.weights(1 + segments[-1]) @ counts, axis=-1)
    return np.asarray(values[np.argmax(totals >= WORST * totals[..., -1:], axis=-1)])
