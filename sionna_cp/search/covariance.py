"""Channel scaling, covariances `R = H^H H`, and small helpers for complex tensors.

Each channel is normalised before a search, so that no result depends on its absolute scale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

# Above this many entries, a real matrix product is the faster way to apply a matrix.
_LARGEST_APPLIED = 64


class Scaled(NamedTuple):
    """Channels scaled so that their largest real or imaginary part is 1, unless they are zero."""

    #: [batch, ...], zero where the input was not finite.
    h: Tensor
    #: [batch], what each channel was divided by.
    scale: Tensor
    #: [batch], whether all entries of the input were finite.
    finite: Tensor

    def restore(self, gain: Tensor) -> Tensor:
        """Return gains [batch, ...] at the input's scale, or NaN where it was not finite."""
        shape = (-1,) + (1,) * (len(gain.shape) - 1)
        scale = ops.reshape(ops.where(self.finite, self.scale, np.nan), shape)
        return gain * scale * scale


def rescale(h: Tensor) -> Scaled:
    """Scale each of the complex channels [batch, ...] on its own."""
    axes = tuple(range(1, len(h.shape)))
    parts = ops.real(h), ops.imag(h)
    finite = ops.all(ops.isfinite(parts[0]) & ops.isfinite(parts[1]), axis=axes, keepdims=True)
    real, imag = (ops.where(finite, part, 0.0) for part in parts)
    largest = ops.max(ops.maximum(ops.abs(real), ops.abs(imag)), axis=axes, keepdims=True)
    scale = ops.where(largest > 0, largest, 1.0)
    scaled = backend.to_complex(real / scale, imag / scale)
    return Scaled(scaled, ops.reshape(scale, (-1,)), ops.reshape(finite, (-1,)))


def covariance_of(h: Tensor) -> Tensor:
    """Map channels [..., rows, num_ant] to `H^H H`, [..., num_ant, num_ant]."""
    rows, n = h.shape[-2:]
    if rows <= 4:
        return ops.sum(ops.conj(h)[..., :, None] * h[..., None, :], axis=-3)
    # One real product is several times faster than a complex one under XLA.
    parts = ops.concatenate([ops.real(h), ops.imag(h)], axis=-1)
    gram = ops.matmul(ops.swapaxes(parts, -1, -2), parts)
    return backend.to_complex(
        gram[..., :n, :n] + gram[..., n:, n:], gram[..., :n, n:] - gram[..., n:, :n]
    )


def power(z: Tensor) -> Tensor:
    """Return |z|^2."""
    return ops.square(ops.real(z)) + ops.square(ops.imag(z))


def times(z: Tensor, factor: Tensor) -> Tensor:
    """Multiply a complex tensor by a real one."""
    return backend.to_complex(ops.real(z) * factor, ops.imag(z) * factor)


def inverse_or_zero(x: Tensor) -> Tensor:
    """Return 1 / x for positive x, and 0 elsewhere."""
    usable = x > np.finfo(backend.dtype_of(x)).tiny
    return ops.where(usable, 1 / ops.where(usable, x, 1.0), 0.0)


def phases_of(z: Tensor) -> Tensor:
    """Return z / |z|, and 1 where z is zero."""
    inverse = ops.sqrt(inverse_or_zero(power(z)))
    return backend.to_complex(
        ops.where(inverse > 0, ops.real(z) * inverse, 1.0), ops.imag(z) * inverse
    )


def apply(matrix: Tensor, vector: Tensor) -> Tensor:
    """Multiply matrices [..., rows, n] by vectors [..., n], to [..., rows]."""
    return ops.sum(matrix * vector[..., None, :], axis=-1)


def multiplier(matrix: Tensor) -> Callable[[Tensor], Tensor]:
    """Return a function that multiplies vectors [batch, count, n] by `matrix` [batch, rows, n].

    The matrix is prepared only once, which suits iterations that apply it many times.
    """
    rows, n = matrix.shape[1:]
    if rows * n <= _LARGEST_APPLIED:
        return lambda vectors: apply(matrix[:, None], vectors)
    parts = ops.swapaxes(ops.concatenate([ops.real(matrix), ops.imag(matrix)], axis=1), 1, 2)

    def multiply(vectors: Tensor) -> Tensor:
        count = vectors.shape[1]
        both = ops.matmul(ops.concatenate([ops.real(vectors), ops.imag(vectors)], axis=1), parts)
        real, imag = both[:, :count], both[:, count:]
        return backend.to_complex(
            real[..., :rows] - imag[..., rows:], real[..., rows:] + imag[..., :rows]
        )

    return multiply


def gain_of(covariance: Tensor, w: Tensor) -> Tensor:
    """Return `w^H R w` [...] for covariances [..., n, n] and vectors [..., n]."""
    return ops.maximum(ops.sum(ops.real(ops.conj(w) * apply(covariance, w)), axis=-1), 0.0)


def diagonal_of(covariance: Tensor) -> Tensor:
    """Map covariances [..., n, n] to their real diagonals [..., n]."""
    real = ops.real(covariance)
    return ops.sum(real * backend.like(np.eye(real.shape[-1]), real), axis=-1)


def strongest_column(covariance: Tensor) -> Tensor:
    """Map covariances [batch, n, n] to the columns [batch, n] with the largest diagonal."""
    strongest = ops.argmax(diagonal_of(covariance), axis=-1)
    return ops.conj(pick(covariance, strongest[:, None])[:, 0])


def pick(x: Tensor, index: Tensor) -> Tensor:
    """Gather `x[b, index[b, i]]`: [batch, count, ...] and [batch, picks] to [batch, picks, ...]."""
    batch, count = x.shape[:2]
    flat = ops.reshape(x, (batch * count, *x.shape[2:]))
    return ops.take(flat, index + backend.like(np.arange(batch)[:, None] * count, index), axis=0)


def choose(x: Tensor, index: Tensor) -> Tensor:
    """Gather `x[b, s, index[b, s]]` from `x` [batch, subbands, count, ...]."""
    flat = pick(ops.reshape(x, (-1, *x.shape[2:])), ops.reshape(index, (-1, 1)))
    return ops.reshape(flat, (*x.shape[:2], *x.shape[3:]))
