"""Each scheme against the baseline, on the slots that both have, with 95% intervals.

The intervals come from a Bayesian bootstrap. A slot gets one random weight for all schemes and
SNRs, so what its channel does to both sides cancels, as it does in the difference itself.

A bootstrap knows only the outcomes that came up, and is certain where no slot differs. So each end
allows for one unseen slot, which goes against it. For a single rate, that gives Clopper-Pearson.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals, margins

#: A scheme's points that have slots, by rising SNR.
Curve: TypeAlias = Sequence[Counts]
#: Maps a point, a column of the trace, a number of first slots, and the least and the greatest
#: value of the unseen slot, to the mean with either, [2, 1 + replicates].
_Means: TypeAlias = Callable[[Counts, str, int, tuple[float, float]], np.ndarray]

_REPLICATES = 2000
# Gains are computed in single precision.
_ROUNDING = 1e-5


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
    # The unseen slot loses gain only as far as the schemes agree. Otherwise the spread shows all.
    ties, usual = 0.0, [0.0, 0.0]
    if point.trace is not None and base.trace is not None:
        sums = [_runs(p, "gain", slots)[0] for p in (point, base)]
        ties = float(np.isclose(sums[0], sums[1], rtol=_ROUNDING, atol=0).mean())
        usual = [x.sum() / slots for x in sums]

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = (
            means(p, "gain", slots, ((1 - ties) * gain, gain))
            for p, gain in zip((point, base), usual, strict=True)
        )
        return np.asarray(10 * np.log10(ours / theirs[::-1]))

    ours, theirs = (margins.shifts(p, "gain") * p.slots / (p.gain or 1) for p in (point, base))
    found = _bootstrap(statistic, [point, base], [slots], draws)
    return _with_margins(found, 10 / math.log(10) * (ours - theirs))


def delivered_bits(curve: Curve, base: Curve, draws: float | None) -> Difference | None:
    """Return the difference in the bits that a slot delivers, averaged over points in pairs."""
    slots = _shared([*curve, *base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = (
            np.mean([means(p, "delivered_bits", slots, (0, p.sent_bits / p.slots)) for p in x], 0)
            for x in (curve, base)
        )
        return np.asarray(ours - theirs[::-1])

    ours, theirs = (
        np.mean([margins.shifts(p, "delivered_bits") for p in x], 0) for x in (curve, base)
    )
    return _with_margins(_bootstrap(statistic, [*curve, *base], [slots], draws), ours - theirs)


def snr_db(curve: Curve, base: Curve, bler: float, draws: float | None) -> Difference | None:
    """Return the difference in the SNR at `bler`.

    The two points before the crossings share their slots, and so do the two after. Those before
    stop early, and their few slots would hold hardly any of the errors after.
    """
    starts = []
    for points in (curve, base):
        start = int(intervals.last_fall(np.array([p.block_errors / p.slots for p in points]), bler))
        if start < 0 or not points[start + 1].block_errors:
            return None
        starts.append(start)
    before, after = (_shared([curve[starts[0] + i], base[starts[1] + i]]) for i in (0, 1))

    def crossings(points: Curve, start: int, means: _Means) -> np.ndarray:
        """Return the least and the greatest SNR that each may have, [2, 1 + replicates]."""
        snrs = [point.snr_db or 0 for point in points]
        rates = [
            means(point, "block_errors", before if i <= start else after, (0, 1))
            for i, point in enumerate(points)
        ]
        ends = intervals.crossings(snrs, np.stack(rates, axis=-1), bler)
        return np.stack([ends[0, 0], ends[1, 1]])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(
            crossings(curve, starts[0], means) - crossings(base, starts[1], means)[::-1]
        )

    return _bootstrap(statistic, [*curve, *base], [before, after], draws)


def _with_margins(found: Difference | None, moves: np.ndarray) -> Difference | None:
    """Add the error `moves` [replicates] that the outer loop's margins give a difference."""
    if found is None or found.low is None or found.high is None:
        return found
    return Difference(
        found.value, *margins.widened(found.value, found.low, found.high, moves), found.slots
    )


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

    It gives its least and greatest values [2, 1 + replicates], first on the slots as they are.
    """
    traced = all(point.trace is not None for point in points)

    def evaluate(most: int) -> np.ndarray:
        def means(
            point: Counts, column: str, slots: int, unseen: tuple[float, float]
        ) -> np.ndarray:
            if traced:
                return _resampled(*_runs(point, column, min(slots, most)), unseen, draws)
            return np.full((2, 1), getattr(point, column) / point.slots)

        with np.errstate(divide="ignore", invalid="ignore"):
            return statistic(means)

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
    widening = max(intervals.widening(count, draws) for count in counts)
    low, high = (float(value + widening * spread) for spread in spreads)
    is_bounded = math.isfinite(high - low) and found[0, 0] == found[-1, 0]
    return bare._replace(low=low, high=high) if is_bounded else bare


def _runs(point: Counts, column: str, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums and the sizes [runs] that make up at most these first slots."""
    assert point.trace is not None
    count = point.slots if point.slots <= slots else _whole_runs(slots)
    runs = trace.run_of(count - 1) + 1
    sizes = np.diff([*map(trace.first_slot, range(runs)), count])
    return trace.table(point.trace, point.slots)[:runs, trace.COLUMNS.index(column)], sizes


def _resampled(
    sums: np.ndarray, sizes: np.ndarray, unseen: tuple[float, float], draws: float | None
) -> np.ndarray:
    """Return the mean of runs, and then its replicates with each unseen value, as `_Means` does."""
    weights = _weights(len(sums))
    # Where channels repeat, this and the widening together make the slot a whole draw.
    extra = weights[:, 0] * math.sqrt(max(1, sizes.sum() / (draws or math.inf)))
    totals = weights[:, 1:] @ sums + np.outer(unseen, extra)
    return np.asarray(totals / (weights[:, 1:] @ sizes + extra))


@functools.lru_cache(maxsize=8)
def _weights(runs: int) -> np.ndarray:
    """Return [1 + replicates, 1 + runs], the unseen slot first. More runs keep earlier columns."""
    drawn = [
        np.random.default_rng(seed).standard_exponential((count, _REPLICATES))
        for seed, count in ((1, 1), (0, runs))
    ]
    return np.vstack([np.arange(1 + runs) > 0, np.vstack(drawn).T])
