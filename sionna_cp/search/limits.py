"""The gains of unquantised precoders, which no feedback can beat."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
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

    Several streams of EGT start from the eigenvectors' phases, and then raise their rate.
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

    # Eigenvectors of single ports have no phases of their own, and those of their mixes differ.
    mixed = ops.sum(w[..., None] * backend.like(np.fft.fft(np.eye(streams)), w), axis=-2)
    rough = tile.thinned()
    starts = ops.reshape(phases(ops.stack([w, mixed], axis=1)), (-1, *w.shape[1:]))
    ends = ascend(rough.repeated(2), starts, phases, _EGT_RATE_STEPS)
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
        pull = ops.sum(ops.take(covariance, count % n, axis=1) * others, axis=-1, keepdims=True)
        # The gain is a cosine in this one phase, so the best of the 2^b is the nearest.
        angle = step * ops.round(ops.arctan2(ops.imag(pull), ops.real(pull)) / step)
        trial = backend.to_complex(ops.cos(angle), ops.sin(angle))
        return ops.where(here & (ops.real(ops.conj(trial - f) * pull) > 0), trial, f)

    f = ops.fori_loop(0, iterations * n, update, cov.phases_of(top_of(covariance)))
    return cov.gain_of(covariance, f) / n


@functools.lru_cache(maxsize=32)
def _compiled(
    gain: Callable[..., Tensor], arguments: tuple[int, ...], antennas: tuple[int, int]
) -> backend.Kernel:
    def kernel(h: Tensor) -> list[Tensor]:
        scaled = cov.rescale(h)
        return [scaled.restore(gain(scaled.h, *arguments))]

    return backend.tiled(kernel, max(1, min(256, 2**16 // (max(antennas) * antennas[1]))))


@backend.keeps_64_bits
def _evaluate(gain: Callable[..., Tensor], h: Any, *arguments: int) -> Tensor:
    batch = ChannelBatch(h)
    run = _compiled(gain, arguments, batch.antennas)
    dtype = backend.COMPLEX[batch.precision]
    gains = in_chunks(lambda part: run(ops.stop_gradient(backend.as_tensor(part, dtype))), batch.h)
    return batch.unflatten(gains[0])


def egt_gain(h: Any) -> Tensor:
    """Map channels [..., num_rx_ant, num_tx_ant] to the gains [...] of equal-gain transmission.

    One receive antenna has a closed form. With more, this is the best of several local ascents.

    >>> float(egt_gain([[3.0, 1.0j]]))
    8.0
    """
    return _evaluate(_egt, h)


def mrt_gain(h: Any) -> Tensor:
    """Map channels [..., num_rx_ant, num_tx_ant] to the gains [...] of the best unit vector.

    >>> round(float(mrt_gain([[3.0, 1.0j]])), 6)
    10.0
    """
    return _evaluate(_mrt, h)


def iterative_egt_gain(h: Any, b: int = 8, iterations: int = 10) -> Tensor:
    """Map channels [..., num_rx_ant, num_tx_ant] to the gains [...] of the paper's Algorithm 1.

    It starts from the phases of the top singular vector, and passes over the antennas
    `iterations` times (the paper's N). An antenna moves to the best of 2^b phases if that
    raises the gain.
    """
    arguments = check_int("b", b, 1, 24), check_int("iterations", iterations, 0, 10**5)
    return _evaluate(_coordinate_ascent, h, *arguments)
