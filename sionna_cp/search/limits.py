"""The unquantised precoders that serve as references for every codebook, and their gains.

They are those of maximum-ratio transmission (MRT) and equal-gain transmission (EGT).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.backend.tiles import tiled
from sionna_cp.checks import check_int
from sionna_cp.search import covariance as cov
from sionna_cp.search.ascent import ascend
from sionna_cp.search.batches import ChannelBatch, in_chunks
from sionna_cp.search.eigenvectors import leading, top_of
from sionna_cp.search.equal_gain import egt_vector
from sionna_cp.search.scorer import score
from sionna_cp.search.tile import Tile

_EGT_RATE_STEPS = 24


def unquantised(tile: Tile, streams: int, equal_gain: bool) -> Tensor:
    """Return the precoders [batch, num_subbands, n, streams] of MRT, or of EGT.

    With several streams, EGT starts from the eigenvectors' phases, and raises the rate by projected
    gradient ascent.
    """
    batch, subbands, elements, num_rx_ant, n = tile.h.shape
    h = ops.reshape(tile.h, (-1, elements * num_rx_ant, n))
    if equal_gain and streams == 1:
        return ops.reshape(egt_vector(h)[0], (batch, subbands, n, 1))
    w = ops.reshape(leading(h, streams), (batch, subbands, n, streams))
    if not equal_gain:
        return w

    def phases(w: Tensor) -> Tensor:
        return cov.phases_of(w) * n**-0.5

    # An eigenvector that lies on a single port gives the other ports no phases. So there is a
    # second start, from DFT combinations of the eigenvectors, whose phases differ between streams.
    mixed = ops.sum(w[..., None] * backend.like(np.fft.fft(np.eye(streams)), w), axis=-2)
    subsampled_tile = tile.subsampled()
    starts = ops.reshape(phases(ops.stack([w, mixed], axis=1)), (-1, *w.shape[1:]))
    ends = ascend(subsampled_tile.repeated(2), starts, phases, _EGT_RATE_STEPS)
    ends = ops.swapaxes(ops.reshape(ends, (-1, 2, *w.shape[1:])), 1, 2)
    return cov.choose(ends, ops.argmax(score(tile, ends), axis=-1))


def _egt(h: Tensor) -> Tensor:
    if h.shape[1] == 1:
        return ops.square(ops.sum(ops.sqrt(cov.power(h[:, 0])), axis=-1)) / h.shape[2]
    return egt_vector(h)[1]


def _mrt(h: Tensor) -> Tensor:
    # H H^H has the same top eigenvalue as H^H H, and is usually smaller.
    covariance = cov.covariance_of(ops.swapaxes(h, 1, 2) if h.shape[1] < h.shape[2] else h)
    return cov.gain_of(covariance, top_of(covariance))


def _coordinate_ascent(h: Tensor, b: int, iterations: int) -> Tensor:
    n = h.shape[2]
    covariance = cov.covariance_of(h)
    step = 2 * math.pi / 2**b
    antennas = ops.arange(n, dtype="int32")

    def update(count: Tensor, f: Tensor) -> Tensor:
        here = antennas == count % n
        others = cov.times(f, ops.cast(~here, backend.dtype_of(ops.real(f))))
        linear_term = ops.sum(
            ops.take(covariance, count % n, axis=1) * others, axis=-1, keepdims=True
        )
        # The gain is a cosine in this one phase, so the best of the 2^b is the nearest.
        angle = step * ops.round(ops.arctan2(ops.imag(linear_term), ops.real(linear_term)) / step)
        trial = backend.to_complex(ops.cos(angle), ops.sin(angle))
        return ops.where(here & (ops.real(ops.conj(trial - f) * linear_term) > 0), trial, f)

    f = ops.fori_loop(0, iterations * n, update, cov.phases_of(top_of(covariance)))
    return cov.gain_of(covariance, f) / n


@functools.lru_cache(maxsize=32)
def _compiled(
    gain: Callable[..., Tensor], arguments: tuple[int, ...], antennas: tuple[int, int]
) -> backend.Kernel:
    def kernel(h: Tensor) -> list[Tensor]:
        scaled = cov.rescale(h)
        return [scaled.restore(gain(scaled.h, *arguments))]

    return tiled(kernel, max(1, min(256, 2**16 // (max(antennas) * antennas[1]))))


@backend.keeps_64_bits
def _evaluate(gain: Callable[..., Tensor], h: Any, *arguments: int) -> Tensor:
    batch = ChannelBatch(h)
    run = _compiled(gain, arguments, batch.antennas)
    dtype = backend.COMPLEX[batch.precision]
    gains = in_chunks(lambda part: run(ops.stop_gradient(backend.as_tensor(part, dtype))), batch.h)
    return batch.unflatten(gains[0])


def egt_gain(h: Any) -> Tensor:
    r"""Return the beamforming gain of unquantised equal-gain transmission (EGT).

    EGT uses the best precoder whose :math:`n` entries all have the same magnitude,

    .. math:: \max_{|w_i| = 1 / \sqrt{n}} \|\mathbf{H}\mathbf{w}\|^2 ,

    so it is the limit for any codebook with a constant envelope. One receive antenna has the
    closed form :math:`(\sum_i |h_i|)^2 / n`. With more, the result is the best of several local
    ascents, and may fall slightly short of the maximum.

    Parameters
    ----------
    h : [..., num_rx_ant, num_tx_ant], `complex`
        The channels, as an array or a tensor, at any scale.

    Returns
    -------
    gain : [...], `float`
        The beamforming gain of each channel, on a linear scale and in the precision of ``h``. It
        is NaN for a channel that is not finite.

    Examples
    --------
    >>> float(egt_gain([[3.0, 1.0j]]))
    8.0
    """
    return _evaluate(_egt, h)


def mrt_gain(h: Any) -> Tensor:
    r"""Return the beamforming gain of unquantised maximum-ratio transmission (MRT).

    MRT uses the best precoder of unit norm, so no codebook can exceed its gain,

    .. math:: \max_{\|\mathbf{w}\| = 1} \|\mathbf{H}\mathbf{w}\|^2 .

    That is the largest eigenvalue of :math:`\mathbf{H}^H \mathbf{H}`.

    Parameters
    ----------
    h : [..., num_rx_ant, num_tx_ant], `complex`
        The channels, as an array or a tensor, at any scale.

    Returns
    -------
    gain : [...], `float`
        The beamforming gain of each channel, on a linear scale and in the precision of ``h``. It
        is NaN for a channel that is not finite.

    Examples
    --------
    >>> round(float(mrt_gain([[3.0, 1.0j]])), 6)
    10.0
    """
    return _evaluate(_mrt, h)


def iterative_egt_gain(h: Any, b: int = 8, iterations: int = 10) -> Tensor:
    """Return the gain of iterative equal-gain transmission (EGT), the paper's Algorithm 1.

    The algorithm is a coordinate ascent on the beamforming gain ``|H w|^2``. It starts from the
    phases of the dominant right singular vector, and visits the antennas in turn. Each antenna
    takes the best of ``2^b`` evenly spaced phases, if that raises the gain. Use it to reproduce
    the paper's baseline, and :func:`egt_gain` for the unquantised limit.

    Parameters
    ----------
    h : [..., num_rx_ant, num_tx_ant], `complex`
        The channels, as an array or a tensor, at any scale.
    b : `int`, (default 8)
        The phase resolution in bits, from 1 to 24.
    iterations : `int`, (default 10)
        The number of passes over all antennas, from 0 to 100,000. The paper calls it N.

    Returns
    -------
    gain : [...], `float`
        The beamforming gain of each channel, on a linear scale and in the precision of ``h``. It
        is NaN for a channel that is not finite.

    Examples
    --------
    >>> round(float(iterative_egt_gain([[3.0, 1.0j]], b=2)), 4)
    8.0
    """
    arguments = check_int("b", b, 1, 24), check_int("iterations", iterations, 0, 10**5)
    return _evaluate(_coordinate_ascent, h, *arguments)
