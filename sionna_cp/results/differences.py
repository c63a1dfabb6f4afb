"""Each scheme against the baseline, on the slots that both have, with 95% intervals.

The intervals come from a Bayesian bootstrap. A slot gets one random weight for all schemes and
SNRs, so what its channel does to both sides cancels, as it does in the difference itself.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_cp.results import statistics, trace
from sionna_cp.results.counts import Counts

#: A scheme's points that have slots, by rising SNR.
Curve: TypeAlias = Sequence[Counts]
#: Maps a point and a column of the trace to its mean over the shared slots, [replicates].
_Means: TypeAlias = Callable[[Counts, str], np.ndarray]

_REPLICATES = 2000


class Difference(NamedTuple):
    """A scheme's value less the baseline's."""

    value: float
    low: float | None
    high: float | None
    #: The slots that it rests on. None if format 1 left no way to take the same on both sides.
    slots: int | None

    def scaled(self, factor: float) -> "Difference":
        """Return it in another unit."""
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Difference(self.value * factor, low, high, self.slots)


def gain_db(point: Counts, base: Counts, draws: float | None) -> Difference | None:
    """Return the difference in gain. `draws` limits the independent slots, if channels repeat."""

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(10 * np.log10(means(point, "gain") / means(base, "gain")))

    return _bootstrap(statistic, [point, base], draws)


def delivered_bits(curve: Curve, base: Curve, draws: float | None) -> Difference | None:
    """Return the difference in the bits that a slot delivers, averaged over points in pairs."""

    def statistic(means: _Means) -> np.ndarray:
        pairs = zip(curve, base, strict=True)
        gaps = [means(a, "delivered_bits") - means(b, "delivered_bits") for a, b in pairs]
        return np.asarray(np.mean(gaps, axis=0))

    return _bootstrap(statistic, [*curve, *base], draws)


def snr_db(curve: Curve, base: Curve, bler: float, draws: float | None) -> Difference | None:
    """Return the difference in the SNR at `bler`, on the slots of the points around it."""
    around: list[Counts] = []
    for points in (curve, base):
        found = statistics.crossing(
            [(p.snr_db or 0, p.block_errors / p.slots) for p in points], bler
        )
        if found is None or found[0] != found[1]:
            return None
        after = next(i for i, point in enumerate(points) if (point.snr_db or 0) >= found[0] - 1e-9)
        around += points[max(after - 1, 0) : after + 1]

    def crossings(points: Curve, means: _Means) -> np.ndarray:
        snrs = [point.snr_db or 0 for point in points]
        rates = np.stack([means(point, "block_errors") for point in points], axis=1).tolist()
        found = (statistics.crossing(list(zip(snrs, each, strict=True)), bler) for each in rates)
        return np.array([sum(ends) / 2 if ends else math.nan for ends in found])

    return _bootstrap(lambda means: crossings(curve, means) - crossings(base, means), around, draws)


def _bootstrap(
    statistic: Callable[[_Means], np.ndarray], points: Curve, draws: float | None
) -> Difference | None:
    """Evaluate `statistic` on the slots that all of `points` have."""
    traced = all(point.trace is not None for point in points)
    slots = min(point.slots for point in points)

    def means(point: Counts, column: str) -> np.ndarray:
        if not traced or point.trace is None:
            return np.full(_REPLICATES + 1 if traced else 1, getattr(point, column) / point.slots)
        # A point with more slots can be cut only where a run ends.
        count = point.slots if point.slots <= slots else trace.first_slot(trace.run_of(slots))
        runs = trace.run_of(count - 1) + 1
        sizes = np.diff([*map(trace.first_slot, range(runs)), count])
        sums = trace.table(point.trace, point.slots)[:runs, trace.COLUMNS.index(column)]
        return np.asarray(_weights(runs) @ sums / (_weights(runs) @ sizes))

    if any(point.slots > slots for point in points):
        slots = trace.first_slot(trace.run_of(slots))
    with np.errstate(divide="ignore", invalid="ignore"):
        value, *replicates = statistic(means).tolist()
    if not math.isfinite(value):
        return None
    independent = min(slots, draws or slots)
    if not traced or independent < 2:
        return Difference(value, None, None, slots if traced else None)
    # A replicate whose curve leaves the simulated SNRs could lie on either side.
    ends = [
        np.quantile(np.nan_to_num(replicates, nan=lost), share, method="nearest")
        for lost, share in ((-math.inf, 0.025), (math.inf, 0.975))
    ]
    # The bootstrap is too narrow on few slots, and does not know of repeated channels.
    widening = statistics.student(independent) / statistics.student(math.inf)
    widening *= math.sqrt((slots + 1) / (independent - 1))
    low, high = (float(value + widening * (end - value)) for end in ends)
    if not math.isfinite(high - low):
        return Difference(value, None, None, slots)
    return Difference(value, low, high, slots)


@functools.lru_cache(maxsize=8)
def _weights(runs: int) -> np.ndarray:
    """Return [1 + replicates, runs], the first row all ones. More runs keep the earlier columns."""
    drawn = np.random.default_rng(0).standard_exponential((runs, _REPLICATES))
    return np.vstack([np.ones(runs), drawn.T])
