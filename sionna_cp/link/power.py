"""The transmitter's power limits, and how evenly a precoder loads the ports."""

import numpy as np

from sionna_cp.backend import Tensor, like, ops
from sionna_cp.grid import Subbands
from sionna_cp.search import covariance as cov

# A precoder within this tolerance of the power limit is left exactly as it is.
_ROUNDING = 1e-4


def within_limit(w: Tensor, limit: str, band: Subbands) -> Tensor:
    """Apply a `power_limit` to precoders [batch, ports, streams, subbands] of total power 1."""
    _, ports, streams, count = w.shape
    if limit == "total":
        return w
    if limit == "phase":
        is_even = ops.abs(cov.power(w) * ports * streams - 1) < _ROUNDING
        return ops.where(is_even, w, cov.phases_of(w) * (ports * streams) ** -0.5)
    load = ports * ops.sum(cov.power(w), axis=2, keepdims=True)
    if limit == "band":
        load = ops.sum(load * like(band.shares(count), load), axis=3, keepdims=True)
    peak = ops.max(load, axis=1, keepdims=True)
    return cov.times(w, ops.where(peak > 1 + _ROUNDING, ops.rsqrt(peak), 1.0))


def peak_to_mean(w: np.ndarray, band: Subbands) -> np.ndarray:
    """Return the strongest port's power over the ports' mean, averaged over the band, [batch]."""
    load = (np.abs(w.astype(complex)) ** 2).sum(axis=2)
    ratios = load.max(axis=1) / np.maximum(load.mean(axis=1), 1e-30)
    weights = band.shares(w.shape[-1]).astype(np.float32)
    return np.asarray(np.average(ratios, axis=-1, weights=weights))
