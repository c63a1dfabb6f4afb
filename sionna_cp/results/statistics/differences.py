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


def gain_db(
    point: Counts, base: Counts, draws: float | None, exposures: Sequence[float] = (0, 0)
) -> Difference | None:
    """Return the difference in gain.

    `draws` limits the independent slots, if channels repeat. `exposures` are those of `Record`.
    """
    slots = _shared([point, base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = _with_a_rare_loss(means, [point, base], "gain", slots, exposures)
        return np.asarray(10 * np.log10(ours / theirs[::-1]))

    ours, theirs = (margins.shifts(p, "gain") * p.slots / (p.gain or 1) for p in (point, base))
    found = _bootstrap(statistic, [point, base], [slots], draws)
    return _with_margins(found, 10 / math.log(10) * (ours - theirs))


def _with_a_rare_loss(
    means: _Means, pair: Curve, column: str, slots: int, exposures: Sequence[float]
) -> list[np.ndarray]:
    """Return the `means` of two points, whose unseen slot loses a share of the usual value.

    The spread of the slots shows all but two kinds of rare loss: a choice that differs where the
    schemes mostly agree, and a feedback bit error. So the share is the larger of their chances.
    """
    ties, usual = 0.0, [0.0, 0.0]
    if all(point.trace is not None for point in pair):
        sums = [_runs(point, column, slots)[0] for point in pair]
        ties = float(np.isclose(sums[0], sums[1], rtol=_ROUNDING, atol=0).mean())
        usual = [x.sum() / slots for x in sums]
    return [
        means(point, column, slots, ((1 - max(ties, exposure)) * value, value))
        for point, value, exposure in zip(pair, usual, exposures, strict=True)
    ]


def ratio(
    point: Counts,
    top: tuple[str, float, float],
    bottom: tuple[str, float, float] | None,
    draws: float | None,
) -> tuple[float | None, float | None]:
    """Return the interval of one point's sum of a column, over that of another or over the slots.

    With each column come its values in the unseen slots that lower and raise the ratio.
    """

    def statistic(means: _Means) -> np.ndarray:
        below = means(point, bottom[0], point.slots, bottom[1:]) if bottom else 1
        return means(point, top[0], point.slots, top[1:]) / below

    found = _bootstrap(statistic, [point], [point.slots], draws) if point.slots else None
    return (found.low, found.high) if found else (None, None)


def sum_rate(
    point: Counts, base: Counts, draws: float | None, exposures: Sequence[float] = (0, 0)
) -> Difference | None:
    """Return the difference in the sum rate, if both points have one."""
    if point.sum_rate is None or base.sum_rate is None:
        return None
    slots = _shared([point, base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = _with_a_rare_loss(means, [point, base], "sum_rate", slots, exposures)
        return np.asarray(ours - theirs[::-1])

    return _bootstrap(statistic, [point, base], [slots], draws)


def delivered_bits(
    curve: Curve, base: Curve, draws: float | None, harq: int = 1
) -> Difference | None:
    """Return the difference in the bits that a slot delivers, averaged over points in pairs."""
    slots = _shared([*curve, *base])

    def per_slot(means: _Means, point: Counts) -> np.ndarray:
        bits = means(point, "delivered_bits", slots, (0, point.sent_bits / point.slots))
        return bits / means(point, "transmissions", slots, (harq, 1)) if harq > 1 else bits

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = (np.mean([per_slot(means, p) for p in x], 0) for x in (curve, base))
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
        start = int(
            intervals.last_fall(np.array([p.block_errors / p.blocks for p in points]), bler)
        )
        if start < 0 or not points[start + 1].block_errors:
            return None
        starts.append(start)
    before, after = (_shared([curve[starts[0] + i], base[starts[1] + i]]) for i in (0, 1))

    def crossings(points: Curve, start: int, means: _Means) -> np.ndarray:
        """Return the least and the greatest SNR that each may have, [2, 1 + replicates]."""
        snrs = [point.snr_db or 0 for point in points]
        rates = [_blers(means, p, before if i <= start else after) for i, p in enumerate(points)]
        ends = intervals.crossings(snrs, np.stack(rates, axis=-1), bler)
        return np.stack([ends[0, 0], ends[1, 1]])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(
            crossings(curve, starts[0], means) - crossings(base, starts[1], means)[::-1]
        )

    return _bootstrap(statistic, [*curve, *base], [before, after], draws)


def gamma_db(followed: Curve, random: Curve, share: float, harq: int) -> Difference | None:
    """Return the throughput of `followed` over that of `random`, where it is `share` of the most.

    Both have the same two SNRs. Between them, the share that the first loses and the share that
    the second delivers are each taken as exponential.
    """
    slots = [_shared(curve) for curve in (followed, random)]

    def shares(means: _Means, point: Counts, count: int) -> np.ndarray:
        failed = means(point, "block_errors", count, (1, 0))
        return np.asarray((1 - failed) / means(point, "transmissions", count, (harq, 1)))

    def statistic(means: _Means) -> np.ndarray:
        place = place_of_share([shares(means, p, slots[0]) for p in followed], share, slots[0])
        low, high = (np.log10(shares(means, p, slots[1])[::-1]) for p in random)
        return np.asarray(10 * (math.log10(share) - low - place * (high - low)))

    return _bootstrap(statistic, [*followed, *random], slots, None)


def place_of_share(ends: Sequence[float | np.ndarray], share: float, slots: int) -> np.ndarray:
    """Return where between two SNRs, from 0 to 1, the throughput is `share` of the most.

    `ends` are its shares at those two. Where nothing is lost, half a slot is taken to be.
    """
    early, late = (np.log(np.maximum(1 - end, 0.5 / slots)) for end in ends)
    return np.asarray((math.log(1 - share) - early) / (late - early))


def _blers(means: _Means, point: Counts, slots: int) -> np.ndarray:
    blocks = point.blocks / point.slots
    errors = means(point, "block_errors", slots, (0, blocks))
    return errors / means(point, "served", slots, (blocks, blocks)) if point.served else errors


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
    return trace.column(point.trace, point.slots, column)[:runs], sizes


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
