"""95% confidence intervals, with the slot as the independent draw."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

_TAIL = 0.025


def to_db(value: float | None) -> float | None:
    """Return a power ratio in dB, or None if it has no logarithm."""
    return 10 * math.log10(value) if value is not None and value > 0 else None


def proportion_interval(count: float, trials: float) -> tuple[float, float]:
    """Return the Clopper-Pearson interval."""
    inverse = scipy.special.betaincinv
    low = inverse(count, trials - count + 1, _TAIL) if count > 0 else 0.0
    high = inverse(count + 1, trials - count, 1 - _TAIL) if count < trials else 1.0
    return float(low), float(high)


def _variance_of_mean(total: float, squares: float, slots: float) -> float:
    return max(squares - total * total / slots, 0.0) / (slots * (slots - 1))


def student(draws: float) -> float:
    """Return the standard errors that an interval reaches each way."""
    return float(scipy.special.stdtrit(draws - 1, 1 - _TAIL))


def widening(slots: int, draws: float | None) -> float:
    """A bootstrap is too narrow by this factor on few slots, or where channels repeat."""
    independent = min(slots, draws or slots)
    return student(independent) / student(math.inf) * math.sqrt((slots + 1) / (independent - 1))


def mean_interval(
    total: float, squares: float, slots: float, draws: float | None = None
) -> tuple[float | None, float | None]:
    """Return Student's interval for a mean, from a sum and a sum of squares.

    If the slots go through the same channels again, `draws` says how many are independent.
    """
    draws = min(slots, draws or slots)
    if draws < 2:
        return None, None
    variance = _variance_of_mean(total, squares, slots) * (slots - 1) / (draws - 1)
    margin = student(draws) * math.sqrt(variance)
    return total / slots - margin, total / slots + margin


def delivery_interval(
    total: float, squares: float, block: float, slots: int, draws: float
) -> tuple[float, float] | None:
    """Return the interval of the bits that a slot delivers, where blocks have a mean of `block`.

    The spread of the slots says nothing of outcomes too rare to have come up. So, as in
    Clopper-Pearson's, each end allows for one more draw: it delivers nothing, or a block more.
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
    """Return `mean_interval` after one more draw, of this value."""
    weight = slots / draws
    low, high = mean_interval(
        total + weight * unseen, squares + weight * unseen * unseen, slots + weight, draws + 1
    )
    assert low is not None and high is not None
    return low, high


def bit_error_interval(
    errors: int, squares: float, bits: int, slots: int, draws: float | None = None
) -> tuple[float, float]:
    """Return the interval of a BER whose errors come in bursts (Korn and Graubard).

    It is Clopper-Pearson at the number of independent bits that would give the variance seen
    between slots. With no errors to show that variance, each slot counts as one trial.
    """
    rate, trials = errors / bits, float(slots)
    if 0 < rate < 1 and slots > 1:
        variance = _variance_of_mean(errors, squares, slots) * (slots / bits) ** 2
        trials = min(bits, rate * (1 - rate) / variance) if variance else bits
    trials *= min(1, (draws or slots) / slots)
    return proportion_interval(rate * trials, trials)


def crossing(curve: Sequence[tuple[float, float]], target: float) -> tuple[float, float] | None:
    """Return the SNR range in which (SNR, rate) points last fall through `target`, if they do.

    The range is a single value, interpolated in the logarithm of the rate, unless the second
    point had no errors.
    """
    snrs, rates = [snr for snr, _ in curve], np.array([rate for _, rate in curve])
    low, high = crossings(snrs, rates, target).tolist()
    return None if math.isnan(low) else (low, high)


def crossings(snrs: Sequence[float], rates: np.ndarray, target: float) -> np.ndarray:
    """Map rates [..., SNRs] to the ends of their `crossing` [2, ...], or NaN if there is none."""
    start = last_fall(rates, target)
    if (start < 0).all():
        return np.full((2, *start.shape), math.nan)
    snr, next_snr = (np.take(snrs, start + i) for i in (0, 1))
    rate, next_rate = (np.take_along_axis(rates, start[..., None] + i, -1)[..., 0] for i in (0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = snr + (next_snr - snr) * np.log(rate / target) / np.log(rate / next_rate)
    return np.where(start < 0, math.nan, np.where(next_rate == 0, [snr, next_snr], found))


def last_fall(rates: np.ndarray, target: float) -> np.ndarray:
    """Map rates [..., SNRs] to the position after which they last fall through `target`, or -1."""
    falls = (rates[..., :-1] > target) & (rates[..., 1:] <= target)
    return np.asarray(np.where(falls, np.arange(falls.shape[-1]), -1).max(axis=-1, initial=-1))
