"""Raising the score of precoders that no codebook binds."""

from collections.abc import Callable

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.tile import Tile

# Each step tries these multiples of the gradient and of the step before it, and takes the best.
_MOVES = ((0, 0), (0.05, 0), (0.25, 0), (1, 0), (0.05, 1), (0.25, 1), (0.6, 0.5), (0.1, 2))


def uphill(tile: Tile, w: Tensor) -> Tensor:
    """Map unit columns [batch, num_subbands, n, rank] to the way up that keeps their norms.

    For one stream, `w` plus this is the next vector of the power iteration.
    """
    pull = scorer.gradient(tile, w[:, :, None])[:, :, 0]
    along = ops.sum(ops.conj(w) * pull, axis=2, keepdims=True)
    size = ops.mean(ops.real(along), axis=3, keepdims=True)
    return cov.times(pull - along * w, cov.inverse_or_zero(size))


def ascend(tile: Tile, w: Tensor, allowed: Callable[[Tensor], Tensor], steps: int) -> Tensor:
    """Improve unit columns [batch, num_subbands, n, rank]. No subband's score falls.

    `allowed` maps any [..., n, rank] to the nearest unit columns that may be sent.
    """
    up, on = (backend.like(x, w)[:, None, None] for x in zip(*_MOVES, strict=True))

    def step(_: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        w, last = (x[:, :, None] for x in carried)
        tried = allowed(w + up * uphill(tile, carried[0])[:, :, None] + on * last)
        best = cov.choose(tried, ops.argmax(scorer.score(tile, tried), axis=-1))
        return best, best - carried[0]

    return ops.fori_loop(0, steps, step, (w, 0 * w))[0]


def unit_columns(w: Tensor) -> Tensor:
    """Scale the columns of [..., n, rank] to unit norm. Zero stays zero."""
    return cov.times(w, ops.sqrt(cov.inverse_or_zero(ops.sum(cov.power(w), -2, keepdims=True))))
