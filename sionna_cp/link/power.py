"""What the amplifiers make of a precoder. docs/link.md describes the limits."""

import numpy as np
import tensorflow as tf

from sionna_cp.backend import Tensor
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search import covariance as cov

# A precoder within this of the limit is left as it is, to the last digit.
_ROUNDING = 1e-4


def within_limit(w: Tensor, setup: Setup) -> Tensor:
    """Apply `power_limit` to precoders [batch, 1, ports, streams, subbands] of total power 1."""
    limit, (_, _, ports, streams, count) = setup.scenario.power_limit, w.shape
    if limit == "total":
        return w
    if limit == "phase":
        is_even = tf.abs(cov.power(w) * ports * streams - 1) < _ROUNDING
        return tf.where(is_even, w, cov.phases_of(w) * (ports * streams) ** -0.5)
    load = ports * tf.reduce_sum(cov.power(w), axis=3, keepdims=True)
    if limit == "band":
        load = tf.reduce_sum(load * _shares(setup, count), axis=4, keepdims=True)
    peak = tf.reduce_max(load, axis=2, keepdims=True)
    return cov.times(w, tf.where(peak > 1 + _ROUNDING, tf.math.rsqrt(peak), 1.0))


def peak_to_mean(w: np.ndarray, setup: Setup) -> np.ndarray:
    """Map precoders to their strongest port's power over the mean, band-averaged, [batch]."""
    load = (np.abs(w[:, 0].astype(complex)) ** 2).sum(axis=2)
    ratios = load.max(axis=1) / np.maximum(load.mean(axis=1), 1e-30)
    return np.asarray(np.average(ratios, axis=-1, weights=_shares(setup, w.shape[-1])))


def _shares(setup: Setup, count: int) -> np.ndarray:
    return (np.array(setup.subbands.split_for(count).sizes) / setup.subcarriers).astype(np.float32)
