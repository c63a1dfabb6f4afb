"""The rates of all users of a point, as counts in bins that are finest at the lowest rates."""

from collections.abc import Sequence

import numpy as np

from sionna_cp.results import trace

_BINS = 1024
# In bit/s/Hz. The first bin holds the users who got nothing.
_UPPER_EDGES = 40 * np.linspace(0, 1, _BINS) ** 2


def counts(text: str | None) -> np.ndarray:
    """Return the users in each bin, [bins]."""
    return np.zeros(_BINS) if text is None else trace.unpacked(text, _BINS, 1)[:, 0]


def extended(text: str | None, rates: Sequence[Sequence[float]]) -> str:
    """Return the histogram with some more rates, [slots, users]."""
    bins = np.searchsorted(_UPPER_EDGES[:-1], np.ravel(rates))
    return trace.packed(counts(text) + np.bincount(bins, minlength=_BINS))


def quantile(text: str, share: float, left_out: int = 0) -> float:
    """Return the rate below which this share of the users lies, but for some who got nothing."""
    totals = np.cumsum(counts(text)) - left_out
    wanted = share * totals[-1]
    last = int(np.searchsorted(totals, wanted))
    around = slice(max(last - 1, 0), last + 1)
    return float(np.interp(wanted, totals[around], _UPPER_EDGES[around]))
