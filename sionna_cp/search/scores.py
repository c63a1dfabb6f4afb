"""How good codewords are. Each function here returns a scorer for one batch of channels.

A scorer maps codewords [count, num_ant, rank] to scores [batch, num_subbands, count], summed over
resource elements, in real arithmetic.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import lmmse

Scorer: TypeAlias = Callable[[Tensor], Tensor]


def gain_from_covariance(covariance: Tensor) -> Scorer:
    """Score by `w^H R w`, for covariances [batch, num_subbands, num_ant, num_ant]."""
    *leading, n, _ = covariance.shape
    # A Hermitian matrix is a symmetric plus an antisymmetric one, so n^2 reals hold both.
    weights = ops.reshape(ops.real(covariance) - ops.imag(covariance), (-1, n * n))
    mixing = np.kron([[1, 0], [1, 1], [0, 1], [-1, 1]], np.eye(n))

    def score(codewords: Tensor) -> Tensor:
        w = ops.transpose(codewords[..., 0])
        parts = ops.concatenate([ops.real(w), ops.imag(w)])
        # As a matrix product, this stops XLA from computing each codeword again for every pair.
        mixed = ops.reshape(ops.matmul(backend.like(mixing, parts), parts), (4, n, -1))
        products = mixed[0, :, None] * mixed[1, None] + mixed[2, :, None] * mixed[3, None]
        return ops.reshape(ops.matmul(weights, ops.reshape(products, (n * n, -1))), (*leading, -1))

    return score


def gain_from_rows(h: Tensor) -> Scorer:
    """Score by `|H w|^2`, for channels [batch, num_subbands, rows, num_ant] with few rows."""

    def score(codewords: Tensor) -> Tensor:
        real, imag = response(h, codewords[..., 0])
        return ops.sum(real * real + imag * imag, axis=-2)

    return score


def two_stream_rate(h: Tensor, noise: Tensor) -> Scorer:
    """Score rank-2 codewords by the rate after an LMMSE equaliser.

    `h` is [batch, num_subbands, elements, num_rx_ant, num_ant]. `noise` [batch, num_subbands] is
    the noise over the power of one stream.
    """
    noise = noise[..., None, None]

    def score(codewords: Tensor) -> Tensor:
        (real1, imag1), (real2, imag2) = (response(h, codewords[..., i]) for i in range(2))
        first = ops.sum(real1 * real1 + imag1 * imag1, axis=-2)
        second = ops.sum(real2 * real2 + imag2 * imag2, axis=-2)
        overlap = ops.square(ops.sum(real1 * real2 + imag1 * imag2, axis=-2))
        overlap += ops.square(ops.sum(real1 * imag2 - imag1 * real2, axis=-2))
        sinr1 = ops.maximum(first - overlap / (second + noise), 0.0) / noise
        sinr2 = ops.maximum(second - overlap / (first + noise), 0.0) / noise
        return ops.sum(ops.log1p(sinr1 + sinr2 + sinr1 * sinr2), axis=-2)

    return score


def many_stream_rate(h: Tensor, noise: Tensor) -> Scorer:
    """Do as `two_stream_rate` at any rank."""

    def score(codewords: Tensor) -> Tensor:
        count, n, rank = codewords.shape
        parts = response(h, ops.reshape(ops.transpose(codewords, (2, 0, 1)), (-1, n)))
        by_stream = (ops.reshape(x, (*h.shape[:-1], rank, count)) for x in parts)
        real, imag = (ops.transpose(x, (3, 4, 0, 1, 2, 5)) for x in by_stream)
        return ops.sum(lmmse.rate(real, imag, noise[..., None, None]), axis=-2)

    return score


def response(h: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    """Return both parts [..., count] of `h` [..., num_ant] times `w` [count, num_ant]."""
    rows = ops.reshape(ops.concatenate([ops.real(h), ops.imag(h)], -1), (-1, 2 * h.shape[-1]))
    real, imag = ops.transpose(ops.real(w)), ops.transpose(ops.imag(w))
    shape = (*h.shape[:-1], -1)
    return (
        ops.reshape(ops.matmul(rows, ops.concatenate([real, -imag])), shape),
        ops.reshape(ops.matmul(rows, ops.concatenate([imag, real])), shape),
    )
