"""95% confidence intervals, with the slot as the independent draw."""

import math
from collections.abc import Sequence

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


def _variance_of_mean(total: float, squares: float, slots: int) -> float:
    return max(squares - total * total / slots, 0.0) / (slots * (slots - 1))


def student(draws: float) -> float:
    """Return the standard errors that an interval reaches each way."""
    return float(scipy.special.stdtrit(draws - 1, 1 - _TAIL))


def mean_interval(
    total: float, squares: float, slots: int, draws: float | None = None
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


def bit_error_interval(
    errors: int, squares: int, bits: int, slots: int, draws: float | None = None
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
    if (start := last_fall([rate for _, rate in curve], target)) is None:
        return None
    (snr, rate), (next_snr, next_rate) = curve[start : start + 2]
    if next_rate == 0:
        return snr, next_snr
    found = snr + (next_snr - snr) * math.log(rate / target) / math.log(rate / next_rate)
    return found, found


def last_fall(rates: Sequence[float], target: float) -> int | None:
    """Return the position after which `rates` last fall through `target`, if they do."""
    for i in reversed(range(len(rates) - 1)):
        if rates[i] > target >= rates[i + 1]:
            return i
    return None
