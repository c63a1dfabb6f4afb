"""The precoder of equal-gain transmission (EGT), whose entries all have the same magnitude.

It has no closed form for more than one receive antenna. The iteration `w = phases(R w)`, with
`R = H^H H`, finds a local maximum of the gain. It runs with momentum, from several starting points.
"""

from collections.abc import Callable

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search.eigenvectors import leading
from sionna_cp.search.subspace import condensed

_STEPS, _STARTS = 60, 8
# From this many ports, the ascents use a low-rank approximation of the channel with this many rows,
# provided that it keeps this share of the power.
_FEWEST_CONDENSED, _CONDENSED_ROWS, _LEAST_KEPT = 96, 12, 0.995
_POLISHING_STEPS = 1


def egt_vector(h: Tensor) -> tuple[Tensor, Tensor]:
    """Map channels [batch, rows, n] to equal-gain unit vectors [batch, n] and their gains [batch].

    Each is the best of several local ascents, which start from the phases of the dominant
    eigenvector and of some columns of R.
    """
    _, rows, n = h.shape
    is_large = n >= _FEWEST_CONDENSED and 2 * _CONDENSED_ROWS < rows <= n
    if is_large or 2 * rows < n:
        forward, adjoint = cov.multiplier(h), cov.multiplier(ops.conj(ops.swapaxes(h, 1, 2)))
        apply_covariance = lambda w: adjoint(forward(w))  # noqa: E731
    else:
        apply_covariance = cov.multiplier(cov.covariance_of(h))
    ports = np.eye(n)[np.unique(np.linspace(0, n - 1, _STARTS - 1).astype(int))]
    top = ops.swapaxes(leading(h, 1), 1, 2)
    vectors = cov.phases_of(
        ops.concatenate([top, apply_covariance(0 * top + backend.like(ports, h))], axis=1)
    )
    steps: Tensor = _STEPS
    if is_large:  # A subband often has few strong paths, so a low rank holds nearly all its power.
        low_rank = condensed(h, _CONDENSED_ROWS)
        kept, total = (ops.sum(cov.power(x), axis=(1, 2), keepdims=True) for x in (low_rank, h))
        is_accurate = kept >= _LEAST_KEPT * total
        vectors = ops.where(is_accurate, _ascend_low_rank(low_rank, vectors), vectors)
        steps = ops.where(is_accurate, _POLISHING_STEPS, steps)
    vectors = _iterate_with_momentum(lambda w: cov.phases_of(apply_covariance(w)), vectors, steps)
    gains = ops.sum(ops.real(ops.conj(vectors) * apply_covariance(vectors)), axis=-1) / n
    best = cov.pick(vectors, ops.argmax(gains, axis=1)[:, None])[:, 0]
    return best * n**-0.5, ops.maximum(ops.max(gains, axis=1), 0.0)


def _iterate_with_momentum(
    update: Callable[[Tensor], Tensor], start: Tensor, steps: Tensor
) -> Tensor:
    """Apply `update` repeatedly to vectors [batch, count, n].

    `steps` is one number for all channels, or a tensor [batch, 1, 1].
    """
    is_common = isinstance(steps, int)

    def ascend(step: Tensor, state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        previous, current = state
        # Without momentum, convergence is slow if the polarisations are nearly uncoupled.
        updated = update(current + 0.8 * (current - previous))
        return current, updated if is_common else ops.where(step < steps, updated, current)

    return ops.fori_loop(0, steps if is_common else ops.max(steps), ascend, (start, start))[1]


def _ascend_low_rank(h: Tensor, start: Tensor) -> Tensor:
    """Run the ascent on a channel with few rows, from the vectors `start` [batch, count, n].

    It stays in real arithmetic, as converting to complex numbers would take longer than these small
    products.
    """
    _, count, n = start.shape
    real, imag = ops.real(h), ops.imag(h)
    adjoint = ops.concatenate([ops.concatenate(x, -1) for x in ([real, -imag], [imag, real])], 1)
    forward = ops.swapaxes(adjoint, 1, 2)

    def update(parts: Tensor) -> Tensor:
        product = ops.reshape(ops.matmul(ops.matmul(parts, forward), adjoint), (-1, count, 2, n))
        power = ops.square(product[:, :, :1]) + ops.square(product[:, :, 1:])
        return ops.reshape(product * ops.sqrt(cov.inverse_or_zero(power)), (-1, count, 2 * n))

    end = _iterate_with_momentum(
        update, ops.concatenate([ops.real(start), ops.imag(start)], -1), _STEPS
    )
    return backend.to_complex(end[..., :n], end[..., n:])
