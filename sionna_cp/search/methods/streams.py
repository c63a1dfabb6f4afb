"""The joint search for several streams, each with a codeword from a codebook of rank 1.

Where it is cheap, all combinations of codewords are scored by their rate. Otherwise the search runs
a few rounds. In each, a quadratic surrogate of the rate gives every stream a shortlist, with the
other streams fixed, and all combinations of the shortlists are scored.
"""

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
    uncertified,
)
from sionna_cp.search.methods.exhaustive import first_best, tie_margin
from sionna_cp.search.tile import Tile, subsampled_elements

# For each round, the weight of the interference to the other streams, and how evenly the resource
# elements are weighted. The first rounds explore widely, and the last follow the rate closely.
ROUNDS = ((0, 1), (0, 0), (1, 1), (1, 0), (1, 0))


class StreamSearch(Method):
    """Chooses a codeword for each stream, for the largest rate after an LMMSE equaliser.

    `single` is the method that would search for one stream, and it provides the shortlists.
    """

    def __init__(self, task: Task, single: Method) -> None:
        super().__init__(task)
        self._single, streams, n = single, task.num_streams, task.codebook.num_ant
        sampled = subsampled_elements(task.num_subbands, task.elements)
        # More streams get fewer candidates each, as the cost of a rate is quadratic in the streams.
        self._count = max(2, math.floor((2 * SHORTLIST / streams) ** (2 / streams) + 1e-9))
        work = len(ROUNDS) * self._count**streams * sampled
        if task.options.exact:
            work = max(work, (task.options.max_nodes or 2**30 // n) // task.num_subbands)
        is_plain = task.can_list and not task.shares_digits
        self._is_exhaustive = is_plain and task.listed**streams * task.elements <= work
        self.caution = single.caution
        if task.options.exact and not self._is_exhaustive:
            self.caution = (
                f"exact=True cannot list all combinations of {streams} streams from "
                f"{task.codebook!r}, so they are chosen from shortlists, and are not certified."
            )
        others = (task.listed if self._is_exhaustive else self._count) ** (streams - 1)
        each = task.num_subbands * (task.elements if self._is_exhaustive else sampled) * others
        self.channels = min(max(1, single.channels // streams), channels_per_tile(8 * each))
        #: The number of the first stream's candidates that are scored at once.
        self._chunk = max(1, 2 * TILE_ELEMENTS // (self.channels * each))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return task.num_streams > task.codebook.rank

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor | None]:
        task, leading = self.task, tuple(tile.noise.shape)
        if not self._is_exhaustive:
            return uncertified(
                ops.reshape(self._search_shortlists(tile, precision), (*leading, -1))
            )
        radices = task.codebook.search_radices
        every = index_to_digits(ops.arange(task.listed, dtype="int32"), radices)
        words = task.codebook.compute(every, precision)[..., 0]
        best = self._best(tile, None, [words] * task.num_streams)
        return ops.reshape(ops.take(every, best, axis=0), (*leading, -1)), None

    def _search_shortlists(self, tile: Tile, precision: str) -> Tensor:
        """Run the shortlist rounds, and return PMIs [batch, num_subbands, streams, num_digits]."""
        codebook, streams, (batch, subbands) = (
            self.task.codebook,
            self.task.num_streams,
            tile.noise.shape,
        )
        subsampled_tile, per_stream = tile.subsampled(), tile.repeated(streams)
        if tile.state is not None:
            state = ops.swapaxes(ops.reshape(tile.state, (batch, subbands, streams, -1)), 1, 2)
            per_stream = per_stream._replace(
                state=ops.reshape(state, (batch * streams, subbands, -1))
            )

        def run_round(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            w, current = carried
            interference, evenness = ops.unstack(
                ops.take(backend.like(ROUNDS, tile.noise), step, axis=0)
            )
            forms = [
                _rate_surrogate(subsampled_tile, w, i, interference, evenness)
                for i in range(streams)
            ]
            surrogate_tile = per_stream._replace(
                covariance=ops.reshape(ops.stack(forms, 1), per_stream.covariance.shape)
            )
            pmi = self._shortlist(surrogate_tile, precision)
            pmi = ops.reshape(pmi, (batch, streams, *pmi.shape[1:]))
            # The current choice stays among the candidates, so no round lowers the rate.
            first = ops.where(step > 0, ops.swapaxes(current, 1, 2), pmi[..., 0, :])
            pmi = ops.concatenate([first[..., None, :], pmi], axis=3)
            words = ops.unstack(codebook.compute(pmi, precision)[..., 0], axis=1)
            best = self._best(subsampled_tile, tile if subsampled_tile is not tile else None, words)
            current = ops.stack(
                [cov.choose(pmi[:, i], best[..., i]) for i in range(streams)], axis=2
            )
            return codebook.compute(current, precision)[..., 0], current

        start = subspace.iterate(tile.covariance, subspace.start(tile.covariance, streams), 4)
        zeros = ops.zeros((batch, subbands, streams, codebook.num_digits), "int32")
        return ops.fori_loop(0, len(ROUNDS), run_round, (start, zeros))[1]

    def _shortlist(self, tile: Tile, precision: str) -> Tensor:
        pmi = self._single.shortlist(tile, precision)
        if pmi.shape[2] <= self._count:
            return pmi
        scores = scorer.score(tile, self.task.codebook.compute(pmi, precision))
        return ops.take_along_axis(pmi, ops.top_k(scores, self._count - 1)[1][..., None], axis=2)

    def _best(self, tile: Tile, full_tile: Tile | None, words: Sequence[Tensor]) -> Tensor:
        """Return the index [batch, num_subbands, streams] of each stream's best candidate.

        If `tile` is subsampled, `full_tile` has all resource elements. The best combination of each
        chunk, and that of the first candidates, are then compared on `full_tile`.
        """
        count, streams = words[0].shape[-2], len(words)
        steps = math.ceil(
            count / min(self._chunk, count if full_tile is None else max(1, count // 8))
        )
        chunk = math.ceil(count / steps)

        def total(scores: Tensor) -> Tensor:
            shared = self.task.shares_digits
            return 0 * scores + ops.sum(scores, axis=1, keepdims=True) if shared else scores

        def full_score(best: Tensor) -> Tensor:
            assert full_tile is not None
            w = ops.stack([cov.choose(x, best[..., i]) for i, x in enumerate(words)], axis=-1)
            return total(scorer.score(full_tile, w[:, :, None]))[..., 0]

        def try_chunk(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            members = (step * chunk + ops.arange(chunk, dtype="int32")) % count
            scores = total(
                scorer.score_combinations(tile, [ops.take(words[0], members, axis=-2), *words[1:]])
            )
            top, index = first_best(scores, ops.arange(scores.shape[-1], dtype="int32"))
            best = index_to_digits(index + step * scores.shape[-1], (count,) * streams)
            top = top if full_tile is None else full_score(best)
            better = top > carried[0] + tie_margin(carried[0])
            return ops.where(better, top, carried[0]), ops.where(
                better[..., None], best, carried[1]
            )

        first = ops.zeros((*tile.noise.shape, streams), "int32")
        start = ops.zeros_like(tile.noise) if full_tile is None else full_score(first)
        return ops.fori_loop(0, steps, try_chunk, (start, first))[1]


def _rate_surrogate(
    tile: Tile, w: Tensor, stream: int, interference: Tensor, evenness: Tensor
) -> Tensor:
    """Return the matrix M [batch, num_subbands, n, n] whose `v^H M v` ranks a stream's codewords.

    The other streams stay at their rows of `w` [batch, num_subbands, streams, n]. With
    `interference` at 1 and `evenness` at 0, `v^H M v` is the rate to first order in the received
    powers of `v`, plus a constant.
    """
    h, streams = cov.times(tile.h, ops.rsqrt(tile.noise)[..., None, None, None]), w.shape[2]
    others = [w[:, :, i, None] for i in range(streams) if i != stream]

    def received(vector: Tensor) -> tuple[Tensor, Tensor]:
        """Return `H^H H v` [..., elements, n] and `|H v|^2` [..., elements]."""
        y = cov.apply(h, vector)
        return ops.sum(ops.conj(h) * y[..., None], axis=3), ops.sum(cov.power(y), axis=-1)

    def slope(power: Tensor) -> Tensor:
        return 1 / (1 + power + evenness * ops.mean(power, axis=2, keepdims=True))

    for other in others:  # Whiten the noise plus this stream's interference.
        matched, power = received(other)
        share = 1 / (1 + power + ops.sqrt(1 + power))
        h = (
            h
            - cov.times(cov.apply(h, other), share[..., None])[..., None]
            * ops.conj(matched)[..., None, :]
        )
    own, rows = received(w[:, :, stream, None])[1], []
    weight = streams * slope(own)
    for other in others:
        matched, power = received(other)
        row = cov.times(ops.conj(matched), ops.rsqrt(ops.maximum(1 - power, 1e-6))[..., None])
        cost = interference * slope(own + cov.power(ops.sum(row * w[:, :, stream, None], axis=-1)))
        rows.append(cov.times(row, ops.sqrt(cost)[..., None]))
        weight = weight - cost
    signal = cov.times(h, ops.sqrt(weight)[..., None, None])
    signal = cov.covariance_of(ops.reshape(signal, (*w.shape[:2], -1, w.shape[3])))
    leakage = cov.covariance_of(ops.concatenate(rows, axis=2))
    # Diagonal loading keeps the matrix positive semidefinite, which some methods need.
    loading = ops.sqrt(ops.sum(cov.power(leakage), axis=(2, 3), keepdims=True))
    return signal - leakage + cov.times(backend.like(np.eye(w.shape[3]), leakage), loading)
