"""A histogram of the users' rates at one point, whose bins are finest at the lowest rates."""

from collections.abc import Sequence

import numpy as np

from sionna_cp.results import trace

_BINS = 1024
# The edges are in bit/s/Hz. The first bin holds the users whose rate is 0.
_UPPER_EDGES = 40 * np.linspace(0, 1, _BINS) ** 2


def counts(text: str | None) -> np.ndarray:
    """Return the number of users in each bin, [bins]."""
    return np.zeros(_BINS) if text is None else trace.unpacked(text, _BINS, 1)[:, 0]


def extended(text: str | None, rates: Sequence[Sequence[float]]) -> str:
    """Return the histogram with further `rates` [slots, users] added."""
    bins = np.searchsorted(_UPPER_EDGES[:-1], np.ravel(rates))
    return trace.packed(counts(text) + np.bincount(bins, minlength=_BINS))


def quantile(text: str, share: float, left_out: int = 0) -> float:
    """Return the `share` quantile of the rates, without `left_out` users whose rate is 0."""
    totals = np.cumsum(counts(text)) - left_out
    wanted = share * totals[-1]
    last = int(np.searchsorted(totals, wanted))
    around = slice(max(last - 1, 0), last + 1)
    return float(np.interp(wanted, totals[around], _UPPER_EDGES[around]))
