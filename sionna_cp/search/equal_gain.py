"""The best vector of equal gains, which has no closed form beyond one receive antenna."""

from collections.abc import Callable

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search.eigenvectors import leading
from sionna_cp.search.subspace import condensed

_STEPS, _STARTS = 60, 8
# From this many ports, the ascents run on a few rows if those keep this share of the power.
_FEWEST_CONDENSED, _CONDENSED_ROWS, _LEAST_KEPT = 96, 12, 0.995
_POLISHING_STEPS = 1


def egt_vector(h: Tensor) -> tuple[Tensor, Tensor]:
    """Map channels [batch, rows, n] to the best equal-gain unit vectors [batch, n], and gains.

    This is the best of several local ascents: from the top eigenvector and from columns of R.
    """
    _, rows, n = h.shape
    is_large = n >= _FEWEST_CONDENSED and 2 * _CONDENSED_ROWS < rows <= n
    if is_large or 2 * rows < n:
        there, back = cov.multiplier(h), cov.multiplier(ops.conj(ops.swapaxes(h, 1, 2)))
        pull = lambda w: back(there(w))  # noqa: E731
    else:
        pull = cov.multiplier(cov.covariance_of(h))
    ports = np.eye(n)[np.unique(np.linspace(0, n - 1, _STARTS - 1).astype(int))]
    top = ops.swapaxes(leading(h, 1), 1, 2)
    vectors = cov.phases_of(ops.concatenate([top, pull(0 * top + backend.like(ports, h))], axis=1))
    steps: Tensor = _STEPS
    if is_large:  # A subband has few strong paths, and where they hold its power, they will do.
        few = condensed(h, _CONDENSED_ROWS)
        kept, whole = (ops.sum(cov.power(x), axis=(1, 2), keepdims=True) for x in (few, h))
        will_do = kept >= _LEAST_KEPT * whole
        vectors = ops.where(will_do, _climb_few_rows(few, vectors), vectors)
        steps = ops.where(will_do, _POLISHING_STEPS, steps)
    vectors = _climb(lambda w: cov.phases_of(pull(w)), vectors, steps)
    gains = ops.sum(ops.real(ops.conj(vectors) * pull(vectors)), axis=-1) / n
    best = cov.pick(vectors, ops.argmax(gains, axis=1)[:, None])[:, 0]
    return best * n**-0.5, ops.maximum(ops.max(gains, axis=1), 0.0)


def _climb(move: Callable[[Tensor], Tensor], start: Tensor, steps: Tensor) -> Tensor:
    """Repeat `move` on vectors [batch, count, n]. `steps` is a number, or [batch, 1, 1]."""
    is_common = isinstance(steps, int)

    def ascend(step: Tensor, state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        previous, current = state
        # Momentum: plain steps crawl along the flat ridges of nearly uncoupled polarisations.
        moved = move(current + 0.8 * (current - previous))
        return current, moved if is_common else ops.where(step < steps, moved, current)

    return ops.fori_loop(0, steps if is_common else ops.max(steps), ascend, (start, start))[1]


def _climb_few_rows(h: Tensor, start: Tensor) -> Tensor:
    """Climb in real numbers, as converting would take longer than products this small."""
    _, count, n = start.shape
    real, imag = ops.real(h), ops.imag(h)
    back = ops.concatenate([ops.concatenate(x, -1) for x in ([real, -imag], [imag, real])], 1)
    there = ops.swapaxes(back, 1, 2)

    def move(parts: Tensor) -> Tensor:
        pulled = ops.reshape(ops.matmul(ops.matmul(parts, there), back), (-1, count, 2, n))
        power = ops.square(pulled[:, :, :1]) + ops.square(pulled[:, :, 1:])
        return ops.reshape(pulled * ops.sqrt(cov.inverse_or_zero(power)), (-1, count, 2 * n))

    end = _climb(move, ops.concatenate([ops.real(start), ops.imag(start)], -1), _STEPS)
    return backend.to_complex(end[..., :n], end[..., n:])
