"""Several streams from a codebook of single vectors, chosen together for their rate."""

import math
from collections.abc import Sequence

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import index_to_digits
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer, subspace
from sionna_cp.search.method import (
    SHORTLIST,
    TILE_ELEMENTS,
    Method,
    Task,
    channels_per_tile,
    none_proved,
)
from sionna_cp.search.methods.exhaustive import first_best, rounding
from sionna_cp.search.tile import Tile, rough_elements

# For each round of shortlists: how much harm to the other streams counts, and how far the
# elements are weighted alike. The first rounds look far, and the last follow the rate closely.
ROUNDS = ((0, 1), (0, 0), (1, 1), (1, 0), (1, 0))


class StreamSearch(Method):
    """Scores all combinations where that is cheap, and else those of shortlists that it renews.

    `single` is the method that would search for one stream.
    """

    def __init__(self, task: Task, single: Method) -> None:
        super().__init__(task)
        self._single, streams, n = single, task.num_streams, task.codebook.num_ant
        rough = rough_elements(task.num_subbands, task.elements)
        # More streams take fewer candidates each, as a rate costs their number squared.
        self._count = max(2, math.floor((2 * SHORTLIST / streams) ** (2 / streams) + 1e-9))
        work = len(ROUNDS) * self._count**streams * rough
        if task.options.exact:
            work = max(work, (task.options.max_nodes or 2**30 // n) // task.num_subbands)
        is_plain = task.can_list and not task.shares_digits
        self._lists = is_plain and task.listed**streams * task.elements <= work
        self.caution = single.caution
        if task.options.exact and not self._lists:
            self.caution = (
                f"exact=True cannot list all combinations of {streams} streams from "
                f"{task.codebook!r}, so they are chosen from shortlists, and are not certified."
            )
        others = (task.listed if self._lists else self._count) ** (streams - 1)
        each = task.num_subbands * (task.elements if self._lists else rough) * others
        self.channels = min(max(1, single.channels // streams), channels_per_tile(8 * each))
        #: The first stream's candidates that are scored at once.
        self._chunk = max(1, 2 * TILE_ELEMENTS // (self.channels * each))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return task.num_streams > task.codebook.rank

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor | None]:
        task, leading = self.task, tuple(tile.noise.shape)
        if not self._lists:
            return none_proved(ops.reshape(self._exchange(tile, precision), (*leading, -1)))
        radices = task.codebook.search_radices
        every = index_to_digits(ops.arange(task.listed, dtype="int32"), radices)
        words = task.codebook.compute(every, precision)[..., 0]
        best = self._best(tile, None, [words] * task.num_streams)
        return ops.reshape(ops.take(every, best, axis=0), (*leading, -1)), None

    def _exchange(self, tile: Tile, precision: str) -> Tensor:
        """Return PMIs [batch, num_subbands, streams, num_digits]."""
        codebook, streams, (batch, subbands) = (
            self.task.codebook,
            self.task.num_streams,
            tile.noise.shape,
        )
        rough, apart = tile.thinned(), tile.repeated(streams)
        if tile.state is not None:
            state = ops.swapaxes(ops.reshape(tile.state, (batch, subbands, streams, -1)), 1, 2)
            apart = apart._replace(state=ops.reshape(state, (batch * streams, subbands, -1)))

        def renew(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            w, held = carried
            harm, evenness = ops.unstack(ops.take(backend.like(ROUNDS, tile.noise), step, axis=0))
            forms = [_worth(rough, w, i, harm, evenness) for i in range(streams)]
            asked = apart._replace(
                covariance=ops.reshape(ops.stack(forms, 1), apart.covariance.shape)
            )
            pmi = self._shortlist(asked, precision)
            pmi = ops.reshape(pmi, (batch, streams, *pmi.shape[1:]))
            # What is held stays among the candidates, so no round loses.
            first = ops.where(step > 0, ops.swapaxes(held, 1, 2), pmi[..., 0, :])
            pmi = ops.concatenate([first[..., None, :], pmi], axis=3)
            words = ops.unstack(codebook.compute(pmi, precision)[..., 0], axis=1)
            best = self._best(rough, tile if rough is not tile else None, words)
            held = ops.stack([cov.choose(pmi[:, i], best[..., i]) for i in range(streams)], axis=2)
            return codebook.compute(held, precision)[..., 0], held

        start = subspace.iterate(tile.covariance, subspace.start(tile.covariance, streams), 4)
        none = ops.zeros((batch, subbands, streams, codebook.num_digits), "int32")
        return ops.fori_loop(0, len(ROUNDS), renew, (start, none))[1]

    def _shortlist(self, tile: Tile, precision: str) -> Tensor:
        pmi = self._single.shortlist(tile, precision)
        if pmi.shape[2] <= self._count:
            return pmi
        scores = scorer.score(tile, self.task.codebook.compute(pmi, precision))
        return ops.take_along_axis(pmi, ops.top_k(scores, self._count - 1)[1][..., None], axis=2)

    def _best(self, tile: Tile, whole: Tile | None, words: Sequence[Tensor]) -> Tensor:
        """Return which of each stream's `words` to take, [batch, num_subbands, streams].

        If `tile` is thinned, the best on it are scored again on the `whole`, as are the first.
        """
        count, streams = words[0].shape[-2], len(words)
        steps = math.ceil(count / min(self._chunk, count if whole is None else max(1, count // 8)))
        chunk = math.ceil(count / steps)

        def total(scores: Tensor) -> Tensor:
            shared = self.task.shares_digits
            return 0 * scores + ops.sum(scores, axis=1, keepdims=True) if shared else scores

        def exactly(best: Tensor) -> Tensor:
            assert whole is not None
            w = ops.stack([cov.choose(x, best[..., i]) for i, x in enumerate(words)], axis=-1)
            return total(scorer.score(whole, w[:, :, None]))[..., 0]

        def try_chunk(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            members = (step * chunk + ops.arange(chunk, dtype="int32")) % count
            scores = total(
                scorer.score_combinations(tile, [ops.take(words[0], members, axis=-2), *words[1:]])
            )
            top, index = first_best(scores, ops.arange(scores.shape[-1], dtype="int32"))
            best = index_to_digits(index + step * scores.shape[-1], (count,) * streams)
            top = top if whole is None else exactly(best)
            better = top > carried[0] + rounding(carried[0])
            return ops.where(better, top, carried[0]), ops.where(
                better[..., None], best, carried[1]
            )

        first = ops.zeros((*tile.noise.shape, streams), "int32")
        start = ops.zeros_like(tile.noise) if whole is None else exactly(first)
        return ops.fori_loop(0, steps, try_chunk, (start, first))[1]


def _worth(tile: Tile, w: Tensor, stream: int, harm: Tensor, evenness: Tensor) -> Tensor:
    """Return the form M [batch, num_subbands, n, n] by whose `v^H M v` a stream is shortlisted.

    The others stay at their rows of `w` [batch, num_subbands, streams, n]. With full `harm` and no
    `evenness`, it is the rate to first order in the powers that `v` gives, plus a constant.
    """
    h, streams = cov.times(tile.h, ops.rsqrt(tile.noise)[..., None, None, None]), w.shape[2]
    others = [w[:, :, i, None] for i in range(streams) if i != stream]

    def seen(vector: Tensor) -> tuple[Tensor, Tensor]:
        """Return `H^H H v` [..., elements, n] and `|H v|^2` [..., elements]."""
        y = cov.apply(h, vector)
        return ops.sum(ops.conj(h) * y[..., None], axis=3), ops.sum(cov.power(y), axis=-1)

    def slope(power: Tensor) -> Tensor:
        return 1 / (1 + power + evenness * ops.mean(power, axis=2, keepdims=True))

    for other in others:  # Whiten what it adds to the noise.
        pull, power = seen(other)
        share = 1 / (1 + power + ops.sqrt(1 + power))
        h = (
            h
            - cov.times(cov.apply(h, other), share[..., None])[..., None]
            * ops.conj(pull)[..., None, :]
        )
    own, rows = seen(w[:, :, stream, None])[1], []
    weight = streams * slope(own)
    for other in others:
        pull, power = seen(other)
        row = cov.times(ops.conj(pull), ops.rsqrt(ops.maximum(1 - power, 1e-6))[..., None])
        cost = harm * slope(own + cov.power(ops.sum(row * w[:, :, stream, None], axis=-1)))
        rows.append(cov.times(row, ops.sqrt(cost)[..., None]))
        weight = weight - cost
    helpful = cov.times(h, ops.sqrt(weight)[..., None, None])
    helpful = cov.covariance_of(ops.reshape(helpful, (*w.shape[:2], -1, w.shape[3])))
    harmful = cov.covariance_of(ops.concatenate(rows, axis=2))
    # The constant keeps the form positive, as some methods need.
    lift = ops.sqrt(ops.sum(cov.power(harmful), axis=(2, 3), keepdims=True))
    return helpful - harmful + cov.times(backend.like(np.eye(w.shape[3]), harmful), lift)
