"""The exhaustive search. Codewords are computed a chunk at a time, and never all stored."""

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
    """A set of vectors to search that is not a `Codebook`: `entries[digits @ generator mod p]`."""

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
    chunk_size: int,
    precision: str,
    tried: Tensor | None = None,
) -> Tensor:
    """Return the PMIs [batch, num_subbands, num_digits] with the highest total score.

    `score` maps codewords [count, num_ant, rank] to [batch, num_subbands, count], and gets at most
    `chunk_size` of them at a time. Codewords with the same wideband digits form a group. Each
    subband takes its best codeword within a group, and the group with the highest sum wins.

    The PMIs in `tried` [batch, num_subbands, count, num_digits] score 0. If the subbands share
    wideband digits, so do all codewords in the groups of those PMIs.
    """
    radices = codebook.search_radices
    shared = codebook.num_wideband_digits if num_subbands > 1 else 0
    num_groups, group_size = math.prod(radices[:shared]), math.prod(radices[shared:])
    members = min(group_size, chunk_size)
    groups = min(num_groups, chunk_size // members)
    excluded_together = group_size if shared else 1

    def best_members(group: Tensor, step: Tensor) -> _Best:
        """Return the best [batch, num_subbands, groups] of one chunk of each group's members."""
        member = ops.minimum(step * members + ops.arange(members, dtype="int32"), group_size - 1)
        index = group[:, None] * group_size + member
        scores = score(codebook.compute(index_to_digits(ops.ravel(index), radices), precision))
        if tried is not None:
            old = digits_to_index(tried, radices)[..., None] // excluded_together
            scores = ops.where(
                ops.any(old == ops.ravel(index) // excluded_together, axis=2), 0 * scores, scores
            )
        return first_best(ops.reshape(scores, (*scores.shape[:2], groups, members)), index)

    def best_group(step: Tensor) -> _Best:
        """Return total scores [batch, 1] and indices [batch, num_subbands] for one chunk."""
        group = ops.minimum(step * groups + ops.arange(groups, dtype="int32"), num_groups - 1)
        scores, index = _best_of(math.ceil(group_size / members), lambda i: best_members(group, i))
        return first_best(ops.sum(scores, axis=1, keepdims=True), index)

    return index_to_digits(_best_of(math.ceil(num_groups / groups), best_group)[1], radices)


def tie_margin(score: Tensor) -> Tensor:
    """Return the margin within which scores tie. Ties go to the lowest index at any scale."""
    return 16 * float(np.finfo(backend.dtype_of(score)).eps) * ops.abs(score)


def first_best(scores: Tensor, index: Tensor) -> _Best:
    """Return the highest score along the last axis, and the lowest `index` that ties with it.

    `index` is ascending, and broadcasts with `scores`.
    """
    top = ops.max(scores, axis=-1, keepdims=True)
    tied = ops.where(scores >= top - tie_margin(top), index, np.iinfo(np.int32).max)
    return top[..., 0], ops.min(tied, axis=-1)


def _best_of(steps: int, evaluate: Callable[[Tensor], _Best]) -> _Best:
    def keep_better(step: Tensor, best: _Best) -> _Best:
        score, index = evaluate(step)
        better = score > best[0] + tie_margin(best[0])
        return ops.where(better, score, best[0]), ops.where(better, index, best[1])

    first = evaluate(0)
    return first if steps == 1 else ops.fori_loop(1, steps, keep_better, first)


def shortlist_of(
    codebook: Codebook | Words,
    score: Callable[[Tensor], Tensor],
    count: int,
    chunk_size: int,
    precision: str,
) -> Tensor:
    """Return the indices [batch, num_subbands, count] of approximately the best codewords.

    The codewords are split into `count` interleaved buckets, and each bucket gives its best, which
    needs no sorting. The other arguments are those of `exhaustive_search`.
    """
    radices = codebook.search_radices
    size = math.prod(radices)
    rows = max(1, min(chunk_size, size + count - 1) // count)

    def best_in_buckets(step: Tensor) -> _Best:
        index = (step * rows * count + ops.arange(rows * count, dtype="int32")) % size
        scores = score(codebook.compute(index_to_digits(index, radices), precision))
        buckets = ops.reshape(scores, (*ops.shape(scores)[:2], rows, count))
        top = ops.max(buckets, axis=2)
        index = ops.where(buckets >= top[:, :, None], ops.reshape(index, (rows, count)), 0)
        return top, ops.max(index, axis=2)

    return _best_of(math.ceil(size / (rows * count)), best_in_buckets)[1]
