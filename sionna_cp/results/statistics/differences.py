"""Each scheme against the baseline, on the slots that both have, with 95% intervals.

The intervals come from a Bayesian bootstrap. A slot gets one random weight for all schemes and
SNRs, so what its channel does to both sides cancels, as it does in the difference itself.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals

#: A scheme's points that have slots, by rising SNR.
Curve: TypeAlias = Sequence[Counts]
#: Maps a point, a column of the trace and a number of first slots to their mean, [replicates].
_Means: TypeAlias = Callable[[Counts, str, int], np.ndarray]

_REPLICATES = 2000


class Difference(NamedTuple):
    """A scheme's value less the baseline's."""

    value: float
    low: float | None
    high: float | None
    #: The fewest slots that it takes from a point. None for format 1, which lacks single slots.
    slots: int | None

    def scaled(self, factor: float) -> "Difference":
        """Return it in another unit."""
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Difference(self.value * factor, low, high, self.slots)


def gain_db(point: Counts, base: Counts, draws: float | None) -> Difference | None:
    """Return the difference in gain. `draws` limits the independent slots, if channels repeat."""
    slots = _shared([point, base])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(10 * np.log10(means(point, "gain", slots) / means(base, "gain", slots)))

    return _bootstrap(statistic, [point, base], [slots], draws)


def delivered_bits(curve: Curve, base: Curve, draws: float | None) -> Difference | None:
    """Return the difference in the bits that a slot delivers, averaged over points in pairs."""
    slots = _shared([*curve, *base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = ([means(p, "delivered_bits", slots) for p in x] for x in (curve, base))
        return np.asarray(np.mean(np.subtract(ours, theirs), axis=0))

    return _bootstrap(statistic, [*curve, *base], [slots], draws)


def snr_db(curve: Curve, base: Curve, bler: float, draws: float | None) -> Difference | None:
    """Return the difference in the SNR at `bler`.

    The two points before the crossings share their slots, and so do the two after. Those before
    stop early, and their few slots would hold hardly any of the errors after.
    """
    starts = []
    for points in (curve, base):
        start = intervals.last_fall([p.block_errors / p.slots for p in points], bler)
        if start is None or not points[start + 1].block_errors:
            return None
        starts.append(start)
    before, after = (_shared([curve[starts[0] + i], base[starts[1] + i]]) for i in (0, 1))

    def crossings(points: Curve, start: int, means: _Means) -> np.ndarray:
        """Return the least and the greatest SNR that each may have, [2, replicates]."""
        snrs = [point.snr_db or 0 for point in points]
        rates = [
            means(point, "block_errors", before if i <= start else after)
            for i, point in enumerate(points)
        ]
        curves = (list(zip(snrs, each, strict=True)) for each in np.transpose(rates).tolist())
        return np.transpose([intervals.crossing(x, bler) or (math.nan,) * 2 for x in curves])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(
            crossings(curve, starts[0], means) - crossings(base, starts[1], means)[::-1]
        )

    return _bootstrap(statistic, [*curve, *base], [before, after], draws)


def _shared(points: Curve) -> int:
    """Return how many first slots all of `points` can give."""
    slots = min(point.slots for point in points)
    return _whole_runs(slots) if any(point.slots > slots for point in points) else slots


def _whole_runs(slots: int) -> int:
    """Round down to where a trace can be cut."""
    return trace.first_slot(trace.run_of(slots))


def _bootstrap(
    statistic: Callable[[_Means], np.ndarray],
    points: Curve,
    counts: list[int],
    draws: float | None,
) -> Difference | None:
    """Evaluate `statistic`, which rests on `counts` slots of `points`.

    It gives [replicates], or their least and greatest values [2, replicates].
    """
    traced = all(point.trace is not None for point in points)

    def evaluate(most: int) -> np.ndarray:
        def means(point: Counts, column: str, slots: int) -> np.ndarray:
            if traced:
                return _resampled(point, column, min(slots, most))
            return np.array([getattr(point, column) / point.slots])

        with np.errstate(divide="ignore", invalid="ignore"):
            return np.atleast_2d(statistic(means))

    found = evaluate(max(counts))
    value = float(found[0, 0])
    if not math.isfinite(value) or value != found[-1, 0]:
        return None
    bare = Difference(value, None, None, min(counts) if traced else None)
    if not traced or min(*counts, draws or 2) < 2:
        return bare
    if draws and max(counts) > (most := _whole_runs(max(128, round(2 * draws)))):
        # Later runs of slots go through much of a set that repeats, so their sums hardly vary.
        found, counts = evaluate(most), [min(count, most) for count in counts]
    # A replicate whose curve leaves the simulated SNRs could lie on either side.
    spreads = [
        np.quantile(np.nan_to_num(row[1:] - row[0], nan=lost), share, method="nearest")
        for row, lost, share in ((found[0], -math.inf, 0.025), (found[-1], math.inf, 0.975))
    ]
    widening = max(_widening(count, draws) for count in counts)
    low, high = (float(value + widening * spread) for spread in spreads)
    is_bounded = math.isfinite(high - low) and found[0, 0] == found[-1, 0]
    return bare._replace(low=low, high=high) if is_bounded else bare


def _widening(slots: int, draws: float | None) -> float:
    """The bootstrap is too narrow on few slots, and does not know of repeated channels."""
    independent = min(slots, draws or slots)
    fewness = intervals.student(independent) / intervals.student(math.inf)
    return fewness * math.sqrt((slots + 1) / (independent - 1))


def _resampled(point: Counts, column: str, slots: int) -> np.ndarray:
    """Return the mean over at most these first slots, and then its replicates."""
    assert point.trace is not None
    count = point.slots if point.slots <= slots else _whole_runs(slots)
    runs = trace.run_of(count - 1) + 1
    sizes = np.diff([*map(trace.first_slot, range(runs)), count])
    sums = trace.table(point.trace, point.slots)[:runs, trace.COLUMNS.index(column)]
    return np.asarray(_weights(runs) @ sums / (_weights(runs) @ sizes))


@functools.lru_cache(maxsize=8)
def _weights(runs: int) -> np.ndarray:
    """Return [1 + replicates, runs], the first row all ones. More runs keep the earlier columns."""
    drawn = np.random.default_rng(0).standard_exponential((runs, _REPLICATES))
    return np.vstack([np.ones(runs), drawn.T])
