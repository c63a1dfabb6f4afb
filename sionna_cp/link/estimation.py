"""The estimate of the data's channel, from its precoded pilots."""

import functools
from typing import NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, as_tensor, ops
from sionna_cp.backend.blocks import LSChannelEstimator
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS
from sionna_cp.link.pilots import data_grid


class BlockEstimator:
    """Sionna's LS estimator with linear interpolation, run on each resource block alone.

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

        They are [batch, 1, rx, 1, streams, symbols, subcarriers], and the same with one slot
        and one antenna.
        """
        rx, estimates, variances = y.shape[2], [], []
        for start, count, width, estimator in self._parts:
            part = y[..., start : start + count * width]
            # Resource blocks stand on the axis of receivers.
            blocks = ops.transpose(
                ops.reshape(part, [-1, rx, SYMBOLS, count, width]), [0, 3, 1, 2, 4]
            )
            h, variance = estimator(blocks, no)
            h = ops.transpose(h, [0, 2, 3, 4, 5, 1, 6])
            estimates.append(ops.reshape(h, [-1, 1, rx, 1, self._streams, SYMBOLS, count * width]))
            variances.append(ops.tile(variance[:1, :1, :1], [1] * 6 + [count]))
        return ops.concatenate(estimates, -1), ops.concatenate(variances, -1)


class Interpolation(NamedTuple):
    """`BlockEstimator` as plain weights: first over subcarriers, then over symbols."""

    #: [streams, subcarriers, 2]: the two pilots that each estimate reads, and their weights.
    taps: np.ndarray
    weights: np.ndarray
    #: [symbols, 2], the weights of the two pilot symbols.
    in_time: np.ndarray
    #: [symbols, subcarriers], the error of all streams that the equaliser is told of, over `no`.
    variance: np.ndarray

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def of(subcarriers: int, streams: int) -> "Interpolation":
        """Measure the estimator, which is linear, by its response to each pilot element alone."""
        impulses = np.zeros((2, BLOCK, SYMBOLS, BLOCK), np.complex64)
        impulses[0, :, PILOT_SYMBOLS[0]] = impulses[1, :, PILOT_SYMBOLS[1]] = np.eye(BLOCK)
        starts, parts = range(0, subcarriers, BLOCK), {}
        widths = [min(BLOCK, subcarriers - start) for start in starts]
        for width in set(widths):
            y = as_tensor(impulses[..., :width].reshape(-1, 1, 1, SYMBOLS, width), "complex64")
            h, variance = (
                np.asarray(x)[:, 0, 0, 0].real for x in BlockEstimator(width, streams)(y, 1.0)
            )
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
        """The true error of all streams that noise causes, over `no`, [symbols, subcarriers]."""
        return np.outer((self.in_time**2).sum(axis=1), (self.weights**2).sum(axis=(0, 2)))
