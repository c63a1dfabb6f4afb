"""The sum rate of several streams after an LMMSE equaliser, in real arithmetic.

With the Gram matrix G of the streams' effective channels, the error covariance is
`E = (I + G / noise)^-1`, and the rate is `-sum_i log E_ii`. The small axes come first, so that each
operation is one long loop over all the other axes.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

#: A real and an imaginary part. An effective channel's are [num_rx_ant, ...].
Parts: TypeAlias = tuple[Tensor, Tensor]


def rate(streams: Sequence[Parts], noise: Tensor) -> Tensor:
    """Map the streams' effective channels to their sum rate in nats. All inputs broadcast."""
    if len(streams) == 2:
        first, second = (inner(x, x)[0] for x in streams)
        real, imag = inner(*streams)
        cross_power = real * real + imag * imag
        sinr1 = ops.maximum(first - cross_power / (second + noise), 0.0) / noise
        sinr2 = ops.maximum(second - cross_power / (first + noise), 0.0) / noise
        return ops.log1p(sinr1 + sinr2 + sinr1 * sinr2)
    return -ops.sum(ops.log(_diagonal(_error_covariance(streams, noise)[0])), axis=0)


def rate_gradient(streams: Sequence[Parts], noise: Tensor) -> list[Parts]:
    """Return the derivative of `rate` by the conjugate of each stream's effective channel."""
    real, imag = _error_covariance(streams, noise)
    weights = 1 / (_diagonal(real) * noise)
    # With D the inverse of the diagonal of E, the derivative combines the streams by E D E / noise.
    a, b = real * weights, imag * weights
    count = range(len(streams))
    mix_real: Tensor = sum(a[:, k, None] * real[k] - b[:, k, None] * imag[k] for k in count)
    mix_imag: Tensor = sum(a[:, k, None] * imag[k] + b[:, k, None] * real[k] for k in count)
    return [
        (
            sum(x * mix_real[k, i] - y * mix_imag[k, i] for k, (x, y) in enumerate(streams)),
            sum(x * mix_imag[k, i] + y * mix_real[k, i] for k, (x, y) in enumerate(streams)),
        )
        for i in count
    ]


def inner(u: Parts, v: Parts) -> Parts:
    """Return `u^H v`, over the receive antennas."""
    if u[0].shape[0] > 4:
        return ops.sum(u[0] * v[0] + u[1] * v[1], 0), ops.sum(u[0] * v[1] - u[1] * v[0], 0)
    # When these short sums are unrolled, XLA fuses them into the loop over the other axes.
    rows = [(u[0][i], u[1][i], v[0][i], v[1][i]) for i in range(u[0].shape[0])]
    return sum(a * c + b * d for a, b, c, d in rows), sum(a * d - b * c for a, b, c, d in rows)


def _error_covariance(streams: Sequence[Parts], noise: Tensor) -> Parts:
    """Return both parts of the error covariance E, each [streams, streams, ...].

    The matrix is inverted by the sweep operator, a symmetric form of Gauss-Jordan elimination.
    """
    zeros = 0 * sum(real for real, _ in streams)
    real, imag = (ops.stack([x + zeros for x in part], 1) for part in zip(*streams, strict=True))
    real, imag = inner((real[:, :, None], imag[:, :, None]), (real[:, None], imag[:, None]))
    identity = _identity(real)

    def sweep(k: Tensor, matrix: Parts) -> tuple[Tensor, Parts]:
        here = ops.take(identity, k, axis=0)
        a, b = (ops.take(x, k, axis=1) for x in matrix)
        # Only rounding can take a pivot below 1.
        weight = 1 / ops.maximum(ops.take(a, k, axis=0), 1.0)
        a, b, rest = a * (1 - here) - here, b * (1 - here), (1 - here)[:, None] * (1 - here)
        return k + 1, (
            rest * matrix[0] - weight * (a[:, None] * a + b[:, None] * b),
            rest * matrix[1] - weight * (b[:, None] * a - a[:, None] * b),
        )

    # XLA can differentiate a loop only if it is told the number of iterations.
    count, start = len(streams), (0, (real / noise + identity, imag / noise))
    real, imag = ops.while_loop(lambda k, _: k < count, sweep, start, count)[1]
    return -real, -imag


def _diagonal(errors: Tensor) -> Tensor:
    return ops.clip(ops.sum(errors * _identity(errors), axis=0), 1e-15, 1.0)


def _identity(matrix: Tensor) -> Tensor:
    shape = (*matrix.shape[:2], *[1] * (len(matrix.shape) - 2))
    return backend.like(np.eye(shape[0]).reshape(shape), matrix)
