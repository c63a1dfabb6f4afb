"""95% confidence intervals, which treat each slot as one independent sample."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

_TAIL = 0.025


def to_db(value: float | None) -> float | None:
    """Return a power ratio in dB, or None if it is missing or not positive."""
    return 10 * math.log10(value) if value is not None and value > 0 else None


def proportion_interval(count: float, trials: float) -> tuple[float, float]:
    """Return the Clopper-Pearson interval of a binomial proportion."""
    inverse = scipy.special.betaincinv
    low = inverse(count, trials - count + 1, _TAIL) if count > 0 else 0.0
    high = inverse(count + 1, trials - count, 1 - _TAIL) if count < trials else 1.0
    return float(low), float(high)


def _variance_of_mean(total: float, squares: float, slots: float) -> float:
    return max(squares - total * total / slots, 0.0) / (slots * (slots - 1))


def t_quantile(draws: float) -> float:
    """Return the 97.5% quantile of Student's t distribution for a sample of size `draws`."""
    return float(scipy.special.stdtrit(draws - 1, 1 - _TAIL))


def widening(slots: int, draws: float | None) -> float:
    """Return the factor by which a bootstrap interval must be widened.

    A bootstrap is too narrow on few slots, and where the channels repeat, so that the effective
    sample size `draws` is below `slots`.
    """
    independent = min(slots, draws or slots)
    return (
        t_quantile(independent) / t_quantile(math.inf) * math.sqrt((slots + 1) / (independent - 1))
    )


def mean_interval(
    total: float, squares: float, slots: float, draws: float | None = None
) -> tuple[float | None, float | None]:
    """Return Student's t interval of a mean, from a sum and a sum of squares.

    If the channels repeat, `draws` is the effective sample size.
    """
    draws = min(slots, draws or slots)
    if draws < 2:
        return None, None
    variance = _variance_of_mean(total, squares, slots) * (slots - 1) / (draws - 1)
    margin = t_quantile(draws) * math.sqrt(variance)
    return total / slots - margin, total / slots + margin


def delivery_interval(
    total: float, squares: float, block: float, slots: int, draws: float
) -> tuple[float, float] | None:
    """Return the interval of the mean bits delivered in a slot. `block` is the mean block size.

    The sample variance says nothing about outcomes that were too rare to occur. So, as in the
    Clopper-Pearson interval, each end allows for one more draw. It delivers nothing for the lower
    end, and one block more than the mean for the upper end.
    """
    if draws < 2:
        return None
    (low, _), (_, high) = (
        with_unseen(total, squares, slots, draws, x) for x in (0, total / slots + block)
    )
    return low, high


def with_unseen(
    total: float, squares: float, slots: int, draws: float, unseen: float
) -> tuple[float, float]:
    """Return `mean_interval` with one more draw added, whose value is `unseen`."""
    weight = slots / draws
    low, high = mean_interval(
        total + weight * unseen, squares + weight * unseen * unseen, slots + weight, draws + 1
    )
    assert low is not None and high is not None
    return low, high


def bit_error_interval(
    errors: int, squares: float, bits: int, slots: int, draws: float | None = None
) -> tuple[float, float]:
    """Return the Korn-Graubard interval of a BER whose errors come in bursts.

    This is the Clopper-Pearson interval at the effective sample size, which is the number of
    independent bits that would give the variance observed between slots. If there are no errors to
    estimate that variance from, each slot counts as one trial.
    """
    rate, trials = errors / bits, float(slots)
    if 0 < rate < 1 and slots > 1:
        variance = _variance_of_mean(errors, squares, slots) * (slots / bits) ** 2
        trials = min(bits, rate * (1 - rate) / variance) if variance else bits
    trials *= min(1, (draws or slots) / slots)
    return proportion_interval(rate * trials, trials)


def crossing(curve: Sequence[tuple[float, float]], target: float) -> tuple[float, float] | None:
    """Return the SNR range in which a curve of (SNR, rate) last falls through `target`, or None.

    Both ends are the same value, interpolated in the logarithm of the error rate. If the point
    after the crossing had no errors, they are instead the SNRs of the two points around it.
    """
    snrs, rates = [snr for snr, _ in curve], np.array([rate for _, rate in curve])
    low, high = crossings(snrs, rates, target).tolist()
    return None if math.isnan(low) else (low, high)


def crossings(snrs: Sequence[float], rates: np.ndarray, target: float) -> np.ndarray:
    """Map error rates [..., SNRs] to the ends of their `crossing` [2, ...], or to NaN if none."""
    start = last_fall(rates, target)
    if (start < 0).all():
        return np.full((2, *start.shape), math.nan)
    snr, next_snr = (np.take(snrs, start + i) for i in (0, 1))
    rate, next_rate = (np.take_along_axis(rates, start[..., None] + i, -1)[..., 0] for i in (0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = snr + (next_snr - snr) * np.log(rate / target) / np.log(rate / next_rate)
    return np.where(start < 0, math.nan, np.where(next_rate == 0, [snr, next_snr], found))


def last_fall(rates: np.ndarray, target: float) -> np.ndarray:
    """Map rates [..., SNRs] to the index after which they last fall through `target`, or to -1."""
    falls = (rates[..., :-1] > target) & (rates[..., 1:] <= target)
    return np.asarray(np.where(falls, np.arange(falls.shape[-1]), -1).max(axis=-1, initial=-1))
