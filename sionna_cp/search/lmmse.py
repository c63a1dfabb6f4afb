"""The rate of several streams after an LMMSE equaliser, in real arithmetic.

The small axes come first, so that each step is one long loop over all the others.
"""

from collections.abc import Sequence

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops


def rate(streams: Sequence[tuple[Tensor, Tensor]], noise: Tensor) -> Tensor:
    """Map both parts [..., num_rx_ant, count] of each stream's channel to nats [..., count]."""
    if len(streams) == 2:
        (real1, imag1), (real2, imag2) = streams
        first = ops.sum(real1 * real1 + imag1 * imag1, axis=-2)
        second = ops.sum(real2 * real2 + imag2 * imag2, axis=-2)
        overlap = ops.square(ops.sum(real1 * real2 + imag1 * imag2, axis=-2))
        overlap += ops.square(ops.sum(real1 * imag2 - imag1 * real2, axis=-2))
        sinr1 = ops.maximum(first - overlap / (second + noise), 0.0) / noise
        sinr2 = ops.maximum(second - overlap / (first + noise), 0.0) / noise
        return ops.log1p(sinr1 + sinr2 + sinr1 * sinr2)
    real, imag = (ops.stack(list(parts)) for parts in zip(*streams, strict=True))
    rows = [(real[..., i, :], imag[..., i, :]) for i in range(real.shape[-2])]
    gram_real = sum(a[:, None] * a + b[:, None] * b for a, b in rows)
    gram_imag = sum(a[:, None] * b - b[:, None] * a for a, b in rows)
    return rate_from_errors(errors(gram_real / noise, gram_imag / noise)[0])


def errors(real: Tensor, imag: Tensor) -> tuple[Tensor, Tensor]:
    """Map Gram matrices G [streams, streams, ...], over the noise, to both parts of (I + G)^-1."""
    streams = real.shape[0]
    identity = _identity(real)

    def sweep(k: Tensor, matrix: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        here = ops.take(identity, k, axis=0)
        a, b = (ops.take(x, k, axis=1) for x in matrix)
        # Only rounding can take a pivot below 1.
        weight = 1 / ops.maximum(ops.take(a, k, axis=0), 1.0)
        a, b, rest = a * (1 - here) - here, b * (1 - here), (1 - here)[:, None] * (1 - here)
        return (
            rest * matrix[0] - weight * (a[:, None] * a + b[:, None] * b),
            rest * matrix[1] - weight * (b[:, None] * a - a[:, None] * b),
        )

    real, imag = ops.fori_loop(0, streams, sweep, (real + identity, imag))
    return -real, -imag


def rate_from_errors(real: Tensor) -> Tensor:
    """Map the real part of `errors` to nats [...]."""
    return -ops.sum(ops.log(ops.clip(ops.sum(real * _identity(real), axis=0), 1e-30, 1.0)), axis=0)


def _identity(matrix: Tensor) -> Tensor:
    shape = (*matrix.shape[:2], *[1] * (len(matrix.shape) - 2))
    return backend.like(np.eye(shape[0]).reshape(shape), matrix)
