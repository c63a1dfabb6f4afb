"""Paired differences between a scheme and the baseline, with 95% confidence intervals.

A difference uses only the slots that both schemes have. Its interval comes from a Bayesian
bootstrap, in which each replicate gives every slot an exponentially distributed weight. A slot has
the same weight for all schemes and SNRs, so the effect of its channel on both sides cancels.

A bootstrap knows only the outcomes that occurred, and its interval has zero width if no slot
differs. So each end includes one pseudo-observation, the "unseen slot", whose value pushes that end
outwards. For a single error rate, this gives the Clopper-Pearson interval.

In all functions, `draws` is the effective sample size if the channels repeat, and otherwise None.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals, margins

#: A scheme's simulated points, in order of increasing SNR.
Curve: TypeAlias = Sequence[Counts]
#: A function of a point, a column of its trace, a number of initial slots, and two values of the
#: unseen slot, which give the lower and the upper end. It returns the column's mean for each of
#: the two, [2, 1 + replicates]: first the sample mean, and then the bootstrap replicates.
_Means: TypeAlias = Callable[[Counts, str, int, tuple[float, float]], np.ndarray]

_REPLICATES = 2000
# Gains are computed in single precision, so values within this relative tolerance are ties.
_ROUNDING = 1e-5


class Difference(NamedTuple):
    """A scheme's value minus the baseline's, with its confidence interval."""

    value: float
    low: float | None
    high: float | None
    #: The fewest slots that were used of any point. It is None for format 1, which has no traces.
    slots: int | None

    def scaled(self, factor: float) -> "Difference":
        """Return the difference multiplied by `factor`, to change its unit."""
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Difference(self.value * factor, low, high, self.slots)


def gain_db(
    point: Counts, base: Counts, draws: float | None, exposures: Sequence[float] = (0, 0)
) -> Difference | None:
    """Return the difference in gain, in dB.

    `exposures` has each point's probability of any feedback bit error, from `Record.exposure`.
    """
    slots = _shared_slots([point, base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = _with_a_rare_loss(means, [point, base], "gain", slots, exposures)
        return np.asarray(10 * np.log10(ours / theirs[::-1]))

    ours, theirs = (margins.shifts(p, "gain") * p.slots / (p.gain or 1) for p in (point, base))
    found = _bootstrap(statistic, [point, base], [slots], draws)
    return _with_margins(found, 10 / math.log(10) * (ours - theirs))


def _with_a_rare_loss(
    means: _Means, pair: Curve, column: str, slots: int, exposures: Sequence[float]
) -> list[np.ndarray]:
    """Return the `means` of two points, whose unseen slot loses a fraction of the mean value.

    The observed variance can miss two rare kinds of loss: a different codeword where the schemes
    mostly agree, and a feedback bit error. So the fraction lost is the larger of the share of ties
    and the probability of a feedback bit error.
    """
    ties, usual = 0.0, [0.0, 0.0]
    if all(point.trace is not None for point in pair):
        sums = [_segments(point, column, slots)[0] for point in pair]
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
    """Return the interval of the ratio of the sums of two columns of one point's trace.

    `top` and `bottom` each give a column's name, and then its values in the unseen slots that lower
    and raise the ratio. Without `bottom`, the denominator is the number of slots.
    """

    def statistic(means: _Means) -> np.ndarray:
        below = means(point, bottom[0], point.slots, bottom[1:]) if bottom else 1
        return means(point, top[0], point.slots, top[1:]) / below

    found = _bootstrap(statistic, [point], [point.slots], draws) if point.slots else None
    return (found.low, found.high) if found else (None, None)


def mean_of(
    column: str, point: Counts, base: Counts, draws: float | None, exposures: Sequence[float]
) -> Difference | None:
    """Return the difference in the mean of "sum_rate" or "sgcs", if both traces have it."""
    for each in (point, base):
        if not getattr(each, column) or not trace.has_column(each.trace, each.slots, column):
            return None
    slots = _shared_slots([point, base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = _with_a_rare_loss(means, [point, base], column, slots, exposures)
        return np.asarray(ours - theirs[::-1])

    return _bootstrap(statistic, [point, base], [slots], draws)


def delivered_bits(
    curve: Curve, base: Curve, draws: float | None, harq: int = 1
) -> Difference | None:
    """Return the difference in the bits delivered in a slot, averaged over the paired points."""
    slots = _shared_slots([*curve, *base])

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


def layers(point: Counts, base: Counts, draws: float | None, most: int) -> Difference | None:
    """Return the difference in the layers of a slot, which has from 1 to `most`."""
    if not all(trace.has_column(x.trace, x.slots, "layers") for x in (point, base)):
        return None
    slots = _shared_slots([point, base])

    def statistic(means: _Means) -> np.ndarray:
        ours, theirs = (means(x, "layers", slots, (1, most)) for x in (point, base))
        return np.asarray(ours - theirs[::-1])

    return _bootstrap(statistic, [point, base], [slots], draws)


def bler(point: Counts, base: Counts, draws: float | None, harq: int) -> Difference | None:
    """Return the difference in the BLER, which under HARQ is that after the last transmission."""
    slots = _shared_slots([point, base])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(_blers(means, point, slots) - _blers(means, base, slots)[::-1])

    found = _bootstrap(statistic, [point, base], [slots], draws)
    ours, theirs = (margins.shifts(x, "block_errors") for x in (point, base))
    return found if harq > 1 else _with_margins(found, ours - theirs)


def snr_db(curve: Curve, base: Curve, target: float, draws: float | None) -> Difference | None:
    """Return the difference in the SNR at which the two curves reach the BLER `target`.

    The two points before the crossings are paired on their shared slots, and so are the two after.
    All four do not share one set, because the points before reach their error target early, and
    their few slots would contain hardly any of the errors of the points after.
    """
    starts = []
    for points in (curve, base):
        start = int(
            intervals.last_fall(np.array([p.block_errors / p.blocks for p in points]), target)
        )
        if start < 0 or not points[start + 1].block_errors:
            return None
        starts.append(start)
    before, after = (_shared_slots([curve[starts[0] + i], base[starts[1] + i]]) for i in (0, 1))

    def crossings(points: Curve, start: int, means: _Means) -> np.ndarray:
        """Return the lowest and the highest SNR of the crossing, [2, 1 + replicates]."""
        snrs = [point.snr_db or 0 for point in points]
        rates = [_blers(means, p, before if i <= start else after) for i, p in enumerate(points)]
        ends = intervals.crossings(snrs, np.stack(rates, axis=-1), target)
        return np.stack([ends[0, 0], ends[1, 1]])

    def statistic(means: _Means) -> np.ndarray:
        return np.asarray(
            crossings(curve, starts[0], means) - crossings(base, starts[1], means)[::-1]
        )

    return _bootstrap(statistic, [*curve, *base], [before, after], draws)


def gamma_db(followed: Curve, random: Curve, share: float, harq: int) -> Difference | None:
    """Return gamma of 3GPP's PMI tests in dB: the throughput of `followed` over that of `random`.

    It is taken at the SNR where `followed` has `share` of the maximum throughput. Both curves have
    the same two SNRs. Between them, the share that `followed` loses and the share that `random`
    delivers are each interpolated exponentially.
    """
    slots = [_shared_slots(curve) for curve in (followed, random)]

    def shares(means: _Means, point: Counts, count: int) -> np.ndarray:
        failed = means(point, "block_errors", count, (1, 0))
        return np.asarray((1 - failed) / means(point, "transmissions", count, (harq, 1)))

    def statistic(means: _Means) -> np.ndarray:
        fraction = place_of_share([shares(means, p, slots[0]) for p in followed], share, slots[0])
        low, high = (np.log10(shares(means, p, slots[1])[::-1]) for p in random)
        return np.asarray(10 * (math.log10(share) - low - fraction * (high - low)))

    return _bootstrap(statistic, [*followed, *random], slots, None)


def place_of_share(ends: Sequence[float | np.ndarray], share: float, slots: int) -> np.ndarray:
    """Return the fraction of the way between two SNRs at which the throughput reaches `share`.

    `share` is relative to the maximum throughput, and `ends` are the shares at the two SNRs. The
    loss is interpolated in its logarithm, so a point without any loss is taken to have lost half a
    slot.
    """
    early, late = (np.log(np.maximum(1 - end, 0.5 / slots)) for end in ends)
    return np.asarray((math.log(1 - share) - early) / (late - early))


def _blers(means: _Means, point: Counts, slots: int) -> np.ndarray:
    blocks = point.blocks / point.slots
    errors = means(point, "block_errors", slots, (0, blocks))
    return errors / means(point, "served", slots, (blocks, blocks)) if point.served else errors


def _with_margins(found: Difference | None, errors: np.ndarray) -> Difference | None:
    """Widen a difference's interval by the `errors` [replicates] of the outer loop's margins."""
    if found is None or found.low is None or found.high is None:
        return found
    return Difference(
        found.value, *margins.widened(found.value, found.low, found.high, errors), found.slots
    )


def _shared_slots(points: Curve) -> int:
    """Return the number of initial slots that the traces of all `points` can supply."""
    slots = min(point.slots for point in points)
    return _whole_segments(slots) if any(point.slots > slots for point in points) else slots


def _whole_segments(slots: int) -> int:
    """Round a number of slots down to a boundary between the segments of a trace."""
    return trace.first_slot(trace.segment_of(slots))


def _bootstrap(
    statistic: Callable[[_Means], np.ndarray],
    points: Curve,
    counts: list[int],
    draws: float | None,
) -> Difference | None:
    """Return the value of `statistic` with its bootstrap interval, or None if it is undefined.

    `counts` are the numbers of slots of `points` that the statistic uses. It returns its lower and
    upper values, [2, 1 + replicates], first on the unweighted slots and then on each replicate.
    """
    traced = all(point.trace is not None for point in points)

    def evaluate(limit: int) -> np.ndarray:
        def means(
            point: Counts, column: str, slots: int, unseen: tuple[float, float]
        ) -> np.ndarray:
            if traced:
                return _resampled(*_segments(point, column, min(slots, limit)), unseen, draws)
            return np.full((2, 1), getattr(point, column) / point.slots)

        with np.errstate(divide="ignore", invalid="ignore"):
            return statistic(means)

    found = evaluate(max(counts))
    value = float(found[0, 0])
    if not math.isfinite(value) or value != found[-1, 0]:
        return None
    estimate = Difference(value, None, None, min(counts) if traced else None)
    if not traced or min(*counts, draws or 2) < 2:
        return estimate
    if draws and max(counts) > (limit := _whole_segments(max(128, round(2 * draws)))):
        # Later segments each cover much of the repeating data set, so their sums hardly vary and
        # would understate the variance.
        found, counts = evaluate(limit), [min(count, limit) for count in counts]
    return with_interval(estimate, found, counts, draws)


def with_interval(
    estimate: Difference, found: np.ndarray, counts: list[int], draws: float | None
) -> Difference:
    """Add the interval of the replicates `found` to an estimate. See `_bootstrap` for the rest."""
    # A replicate that crosses outside the simulated SNRs is NaN, and counts against both ends.
    spreads = [
        np.quantile(np.nan_to_num(row[1:] - row[0], nan=undefined), share, method="nearest")
        for row, undefined, share in ((found[0], -math.inf, 0.025), (found[-1], math.inf, 0.975))
    ]
    widening = max(intervals.widening(count, draws) for count in counts)
    low, high = (float(estimate.value + widening * spread) for spread in spreads)
    is_bounded = math.isfinite(high - low) and found[0, 0] == found[-1, 0]
    return estimate._replace(low=low, high=high) if is_bounded else estimate


def _segments(point: Counts, column: str, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums and the sizes [segments] of the segments within the first `slots` slots."""
    assert point.trace is not None
    count = point.slots if point.slots <= slots else _whole_segments(slots)
    segments = trace.segment_of(count - 1) + 1
    sizes = np.diff([*map(trace.first_slot, range(segments)), count])
    return trace.column(point.trace, point.slots, column)[:segments], sizes


def _resampled(
    sums: np.ndarray, sizes: np.ndarray, unseen: tuple[float, float], draws: float | None
) -> np.ndarray:
    """Return the sample mean and its replicates for each unseen value, [2, 1 + replicates]."""
    drawn = weights(len(sums))
    # If channels repeat, this factor and the widening give the unseen slot the weight of one draw.
    extra = drawn[:, 0] * math.sqrt(max(1, sizes.sum() / (draws or math.inf)))
    totals = drawn[:, 1:] @ sums + np.outer(unseen, extra)
    return np.asarray(totals / (drawn[:, 1:] @ sizes + extra))


@functools.lru_cache(maxsize=8)
def weights(segments: int) -> np.ndarray:
    """Return the bootstrap weights, [1 + replicates, 1 + segments].

    Row 0 gives the sample mean, and column 0 is the unseen slot. A segment's weights do not depend
    on the number of segments, which keeps points of different lengths paired.
    """
    drawn = [
        np.random.default_rng(seed).standard_exponential((count, _REPLICATES))
        for seed, count in ((1, 1), (0, segments))
    ]
    return np.vstack([np.arange(1 + segments) > 0, np.vstack(drawn).T])
