"""Projected gradient ascent with momentum, for the score of unquantised precoders."""

from collections.abc import Callable

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.tile import Tile

# Each iteration tries these pairs of a step size and a momentum, and keeps the best result.
_STEP_CHOICES = ((0, 0), (0.05, 0), (0.25, 0), (1, 0), (0.05, 1), (0.25, 1), (0.6, 0.5), (0.1, 2))


def ascent_direction(tile: Tile, w: Tensor) -> Tensor:
    """Return the gradient of the score at `w`, projected onto each column's tangent space.

    `w` has unit columns [batch, num_subbands, n, rank], and the result has the same shape. It is
    scaled so that, for one stream, `w` plus the result is the next vector of the power iteration.
    """
    gradient = scorer.gradient(tile, w[:, :, None])[:, :, 0]
    radial = ops.sum(ops.conj(w) * gradient, axis=2, keepdims=True)
    size = ops.mean(ops.real(radial), axis=3, keepdims=True)
    return cov.times(gradient - radial * w, cov.inverse_or_zero(size))


def ascend(tile: Tile, w: Tensor, project: Callable[[Tensor], Tensor], steps: int) -> Tensor:
    """Improve the unit columns `w` [batch, num_subbands, n, rank]. No subband's score falls.

    `project` maps any [..., n, rank] to the nearest unit columns that may be sent.
    """
    step_size, momentum = (
        backend.like(x, w)[:, None, None] for x in zip(*_STEP_CHOICES, strict=True)
    )

    def step(_: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        w, last_step = (x[:, :, None] for x in carried)
        tried = project(
            w + step_size * ascent_direction(tile, carried[0])[:, :, None] + momentum * last_step
        )
        best = cov.choose(tried, ops.argmax(scorer.score(tile, tried), axis=-1))
        return best, best - carried[0]

    return ops.fori_loop(0, steps, step, (w, 0 * w))[0]


def unit_columns(w: Tensor) -> Tensor:
    """Scale the columns of [..., n, rank] to unit norm. Zero stays zero."""
    return cov.times(w, ops.sqrt(cov.inverse_or_zero(ops.sum(cov.power(w), -2, keepdims=True))))
