"""Least-squares (LS) estimation of the effective channel from the precoded pilots."""

import functools
from typing import NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, eager_function, ops
from sionna_cp.backend.blocks import LSChannelEstimator
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS
from sionna_cp.link.pilots import data_grid


class BlockEstimator:
    """Sionna's LS estimator with linear interpolation, run on each resource block separately.

    Subbands are made of whole resource blocks, so no estimate mixes two precoders.
    """

    def __init__(self, subcarriers: int, streams: int) -> None:
        whole, rest = divmod(subcarriers, BLOCK)
        self._streams = streams
        estimator = functools.partial(LSChannelEstimator, interpolation_type="lin")
        self._parts = [
            (start, count, width, estimator(data_grid(width, streams)))
            for start, count, width in ((0, whole, BLOCK), (whole * BLOCK, 1, rest))
            if count * width
        ]

    def __call__(self, y: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """Map `y` [batch, 1, rx, symbols, subcarriers] to `h_eff` and its error variance.

        `h_eff` is [batch, 1, rx, 1, streams, symbols, subcarriers]. The variance has the same axes,
        with length 1 for batch and rx.
        """
        rx, estimates, variances = y.shape[2], [], []
        for start, count, width, estimator in self._parts:
            part = y[..., start : start + count * width]
            # The resource blocks go on Sionna's receiver axis, so that each is estimated
            # separately.
            blocks = ops.transpose(
                ops.reshape(part, [-1, rx, SYMBOLS, count, width]), [0, 3, 1, 2, 4]
            )
            h, variance = estimator(blocks, no)
            h = ops.transpose(h, [0, 2, 3, 4, 5, 1, 6])
            estimates.append(ops.reshape(h, [-1, 1, rx, 1, self._streams, SYMBOLS, count * width]))
            variances.append(ops.tile(variance[:1, :1, :1], [1] * 6 + [count]))
        return ops.concatenate(estimates, -1), ops.concatenate(variances, -1)


class Interpolation(NamedTuple):
    """`BlockEstimator` as explicit interpolation weights, first in frequency and then in time."""

    #: The two pilot subcarriers of each estimate and their weights, both [streams, subcarriers, 2].
    taps: np.ndarray
    weights: np.ndarray
    #: The weights of the two pilot symbols, [symbols, 2].
    in_time: np.ndarray
    #: The error variance that the equaliser assumes, summed over streams and divided by `no`,
    #: [symbols, subcarriers].
    variance: np.ndarray

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def of(subcarriers: int, streams: int) -> "Interpolation":
        """Find the weights from the linear estimator's response to an impulse on each pilot."""
        impulses = np.zeros((2, BLOCK, SYMBOLS, BLOCK), np.complex64)
        impulses[0, :, PILOT_SYMBOLS[0]] = impulses[1, :, PILOT_SYMBOLS[1]] = np.eye(BLOCK)
        starts, parts = range(0, subcarriers, BLOCK), {}
        widths = [min(BLOCK, subcarriers - start) for start in starts]
        for width in set(widths):
            y = impulses[..., :width].reshape(-1, 1, 1, SYMBOLS, width)
            estimator = eager_function(BlockEstimator(width, streams).__call__)
            h, variance = (np.asarray(x)[:, 0, 0, 0].real for x in estimator(y, 1.0))
            parts[width] = h.reshape(2, BLOCK, streams, SYMBOLS, width), variance[0].sum(axis=0)
        response, variance = (np.concatenate([parts[w][i] for w in widths], -1) for i in range(2))
        across = response[0, :, :, PILOT_SYMBOLS[0]].transpose(1, 2, 0)
        taps = np.argsort(-np.abs(across), axis=-1, kind="stable")[..., :2]
        weights = np.take_along_axis(across, taps, axis=-1)
        taps = np.minimum(taps + np.arange(subcarriers)[:, None] // BLOCK * BLOCK, subcarriers - 1)
        in_time = response[:, 0, 0, :, 0].T / across[0, 0, 0]
        return Interpolation(
            *map(np.ascontiguousarray, (taps.astype(np.uint32), weights, in_time, variance))
        )

    @property
    def noise(self) -> np.ndarray:
        """The true error variance due to noise, [symbols, subcarriers].

        It is summed over streams and divided by `no`.
        """
        return np.outer((self.in_time**2).sum(axis=1), (self.weights**2).sum(axis=(0, 2)))
