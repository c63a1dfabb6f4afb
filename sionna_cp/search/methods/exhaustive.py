"""The exhaustive search. Codewords are computed a tile at a time and never all held."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook, digits_to_index, index_to_digits
from sionna_cp.codebooks.phases import modular_product

#: A score and the index of its codeword.
_Best = tuple[Tensor, Tensor]


class Words(NamedTuple):
    """Vectors to list that are no codebook of their own: `entries[digits @ generator mod p]`."""

    #: Integers [num_digits, length], and complex numbers [p].
    generator: np.ndarray
    entries: np.ndarray
    num_wideband_digits: int = 0

    @property
    def search_radices(self) -> tuple[int, ...]:
        return (len(self.entries),) * len(self.generator)

    def symbols(self, digits: Tensor) -> Tensor:
        return modular_product(digits, self.generator, len(self.entries))

    def look_up(self, symbols: Tensor, precision: str) -> Tensor:
        return ops.take(
            backend.as_tensor(self.entries, backend.COMPLEX[precision]), symbols, axis=0
        )

    def compute(self, digits: Tensor, precision: str) -> Tensor:
        return self.look_up(self.symbols(digits), precision)[..., None]


def exhaustive_search(
    codebook: Codebook | Words,
    score: Callable[[Tensor], Tensor],
    num_subbands: int,
    tile: int,
    precision: str,
    tried: Tensor | None = None,
) -> Tensor:
    """Return the PMIs [batch, num_subbands, num_digits] with the highest total score.

    `score` maps codewords [count, num_ant, rank] to [batch, num_subbands, count].
    Codewords with the same wideband digits form a group. Each subband takes its best of one
    group, and the group with the best sum wins. The PMIs in `tried`
    [batch, num_subbands, count, num_digits] score 0, and so does a group that subbands share
    with one of them.
    """
    radices = codebook.search_radices
    shared = codebook.num_wideband_digits if num_subbands > 1 else 0
    num_groups, group_size = math.prod(radices[:shared]), math.prod(radices[shared:])
    members = min(group_size, tile)
    groups = min(num_groups, tile // members)
    alike = group_size if shared else 1

    def best_members(group: Tensor, step: Tensor) -> _Best:
        """Return [batch, num_subbands, groups] for one tile of members."""
        member = ops.minimum(step * members + ops.arange(members, dtype="int32"), group_size - 1)
        index = group[:, None] * group_size + member
        scores = score(codebook.compute(index_to_digits(ops.ravel(index), radices), precision))
        if tried is not None:
            old = digits_to_index(tried, radices)[..., None] // alike
            scores = ops.where(
                ops.any(old == ops.ravel(index) // alike, axis=2), 0 * scores, scores
            )
        return first_best(ops.reshape(scores, (*scores.shape[:2], groups, members)), index)

    def best_group(step: Tensor) -> _Best:
        """Return total scores [batch, 1] and indices [batch, num_subbands] for one tile."""
        group = ops.minimum(step * groups + ops.arange(groups, dtype="int32"), num_groups - 1)
        scores, index = _best_of(math.ceil(group_size / members), lambda i: best_members(group, i))
        return first_best(ops.sum(scores, axis=1, keepdims=True), index)

    return index_to_digits(_best_of(math.ceil(num_groups / groups), best_group)[1], radices)


def rounding(score: Tensor) -> Tensor:
    """Return the margin within which scores tie. Ties go to the lowest index at any scale."""
    return 16 * float(np.finfo(backend.dtype_of(score)).eps) * ops.abs(score)


def first_best(scores: Tensor, index: Tensor) -> _Best:
    """Reduce the last axis of `scores`, and of the rising `index` that broadcasts with it."""
    top = ops.max(scores, axis=-1, keepdims=True)
    tied = ops.where(scores >= top - rounding(top), index, np.iinfo(np.int32).max)
    return top[..., 0], ops.min(tied, axis=-1)


def _best_of(steps: int, evaluate: Callable[[Tensor], _Best]) -> _Best:
    def keep_better(step: Tensor, best: _Best) -> _Best:
        score, index = evaluate(step)
        better = score > best[0] + rounding(best[0])
        return ops.where(better, score, best[0]), ops.where(better, index, best[1])

    first = evaluate(0)
    return first if steps == 1 else ops.fori_loop(1, steps, keep_better, first)


def shortlist_of(
    codebook: Codebook | Words,
    score: Callable[[Tensor], Tensor],
    count: int,
    tile: int,
    precision: str,
) -> Tensor:
    """Deal the codewords to `count` piles, and return each one's best index, [..., count].

    That is nearly the `count` best, and needs no sorting. The arguments are as for the search.
    """
    radices = codebook.search_radices
    size = math.prod(radices)
    rows = max(1, min(tile, size + count - 1) // count)

    def best_in_piles(step: Tensor) -> _Best:
        index = (step * rows * count + ops.arange(rows * count, dtype="int32")) % size
        scores = score(codebook.compute(index_to_digits(index, radices), precision))
        piles = ops.reshape(scores, (*ops.shape(scores)[:2], rows, count))
        top = ops.max(piles, axis=2)
        index = ops.where(piles >= top[:, :, None], ops.reshape(index, (rows, count)), 0)
        return top, ops.max(index, axis=2)

    return _best_of(math.ceil(size / (rows * count)), best_in_piles)[1]
