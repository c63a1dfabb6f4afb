"""The objective of every search, and its gradient.

A precoder's score is its beamforming gain or, with several streams, its rate after an LMMSE
equaliser. The search methods only propose candidates. The products use real arithmetic, which XLA
runs faster.
"""

import math
from collections.abc import Sequence

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search import lmmse
from sionna_cp.search.tile import Tile

# From this many candidates per channel, a matrix product is the faster way to apply a covariance.
_FEW = 4


def score(tile: Tile, w: Tensor) -> Tensor:
    """Return scores [batch, num_subbands, count], summed over resource elements.

    The candidates `w` are [count, num_ant, rank] if all channels share them, and otherwise
    [batch, num_subbands, count, num_ant, rank]. Rates are in nats.
    """
    if w.shape[-1] == 1 and tile.rows is None:
        return gains(tile.covariance, w[..., 0])
    if w.shape[-1] == 1:
        real, imag = response(tile.rows, w[..., 0])
        return ops.sum(real * real + imag * imag, axis=-2)
    streams = [_effective(tile, w[..., i]) for i in range(w.shape[-1])]
    return ops.sum(lmmse.rate(streams, tile.noise[..., None, None]), axis=2)


def score_combinations(tile: Tile, columns: Sequence[Tensor]) -> Tensor:
    """Score every combination of one candidate for each stream, to [batch, num_subbands, count].

    Each stream's candidates are shaped as for `score`, without the rank axis. The last stream's
    candidate varies fastest.
    """
    streams, count = [], len(columns)
    for i, w in enumerate(columns):
        own_axis = (1,) * i + (w.shape[-2],) + (1,) * (count - 1 - i)
        real, imag = (
            ops.reshape(x, (x.shape[0], -1, tile.h.shape[2], *own_axis))
            for x in _effective(tile, w)
        )
        streams.append((real, imag))
    rates = lmmse.rate(streams, ops.reshape(tile.noise, (-1,) + (1,) * (count + 1)))
    combinations = math.prod(w.shape[-2] for w in columns)
    return ops.reshape(ops.sum(rates, axis=1), (*ops.shape(tile.noise), combinations))


def gradient(tile: Tile, w: Tensor) -> Tensor:
    """Return the derivative of `score` with respect to the conjugate of `w`.

    Both `w` and the result are [batch, num_subbands, count, num_ant, rank].
    """
    if w.shape[-1] == 1 and w.shape[2] >= _FEW:
        return backend.to_complex(*response(w[..., 0], tile.covariance))[..., None]
    if w.shape[-1] == 1:
        return cov.apply(tile.covariance[:, :, None], w[..., 0])[..., None]
    streams = [_effective(tile, w[..., i]) for i in range(w.shape[-1])]
    by_stream = lmmse.rate_gradient(streams, tile.noise[..., None, None])
    # [batch, num_subbands, count * rank, elements * num_rx_ant]
    stacked = ops.transpose(
        ops.stack([backend.to_complex(*x) for x in by_stream]), (2, 3, 5, 0, 4, 1)
    )
    stacked = ops.reshape(stacked, (*w.shape[:2], w.shape[2] * w.shape[4], -1))
    adjoint = ops.conj(ops.swapaxes(ops.reshape(tile.h, (*w.shape[:2], -1, w.shape[3])), 2, 3))
    found = backend.to_complex(*response(adjoint, stacked))
    return ops.swapaxes(ops.reshape(found, (*w.shape[:2], w.shape[3], w.shape[2], -1)), 2, 3)


def _effective(tile: Tile, w: Tensor) -> lmmse.Parts:
    """Return the effective channels `H w` of one stream's candidates.

    Both parts are [num_rx_ant, batch, num_subbands, elements, count].
    """
    if len(w.shape) == 2:
        return response(ops.moveaxis(tile.h, 3, 0), w)
    real, imag = (ops.moveaxis(x, 3, 0) for x in response(tile.h, w))
    return real, imag


def gains(covariance: Tensor, w: Tensor) -> Tensor:
    """Return `w^H R w` [batch, num_subbands, count] for covariances [batch, num_subbands, n, n].

    The vectors `w` are shaped as for `score`, without the rank axis.
    """
    if len(w.shape) > 2 and w.shape[2] < _FEW:
        return cov.gain_of(covariance[:, :, None], w)
    if len(w.shape) > 2:
        real, imag = response(w, covariance)
        return ops.maximum(ops.sum(ops.real(w) * real + ops.imag(w) * imag, axis=-1), 0.0)
    *leading, n, _ = ops.shape(covariance)
    # A Hermitian matrix is a symmetric plus an antisymmetric one, so n^2 reals hold both.
    weights = ops.reshape(ops.real(covariance) - ops.imag(covariance), (-1, n * n))
    parts = ops.transpose(ops.concatenate([ops.real(w), ops.imag(w)], axis=1))
    # As a matrix product, this stops XLA from computing each codeword again for every pair.
    mixing = backend.like(np.kron([[1, 0], [1, 1], [0, 1], [-1, 1]], np.eye(n)), parts)
    mixed = ops.reshape(ops.matmul(mixing, parts), (4, n, -1))
    products = mixed[0, :, None] * mixed[1, None] + mixed[2, :, None] * mixed[3, None]
    found = ops.matmul(weights, ops.reshape(products, (n * n, -1)))
    return ops.reshape(found, (*leading, w.shape[0]))


def response(h: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    """Return the real and imaginary parts [..., count] of `h` [..., n] times each vector of `w`.

    `w` is [count, n], and may also have some of the first axes of `h` in front.
    """
    (*leading, n), shared = ops.shape(h), len(w.shape) - 2
    rows = ops.concatenate([ops.real(h), ops.imag(h)], -1)
    rows = ops.reshape(rows, (*leading[:shared], -1, 2 * n))
    real, imag = ops.swapaxes(ops.real(w), -1, -2), ops.swapaxes(ops.imag(w), -1, -2)
    shape = (*leading, w.shape[-2])
    return (
        ops.reshape(ops.matmul(rows, ops.concatenate([real, -imag], -2)), shape),
        ops.reshape(ops.matmul(rows, ops.concatenate([imag, real], -2)), shape),
    )
