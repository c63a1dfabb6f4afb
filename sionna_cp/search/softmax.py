"""A differentiable relaxation of the search: the softmax-weighted mean of the codewords."""

import functools
import math
from collections.abc import Sequence

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook, index_to_digits
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.method import SHORTLIST, SearchOptions, Task
from sionna_cp.search.methods.exhaustive import shortlist_of
from sionna_cp.search.tile import Tile

# The softmax covers a whole codebook up to the first size, and a shortlist up to the second.
_MOST_WHOLE, _MOST_SHORTLISTED = 1 << 12, 1 << 18
_SCORED_AT_ONCE = 256
# A codeword whose correlation with the reference is below this has no phase worth aligning.
_ORTHOGONAL = 1e-3


class SoftChoice:
    """Weights each codeword by `softmax(score / temperature)`.

    A single stream's score is its share of the channel's power, from 0 to 1. That of several
    streams is their LMMSE rate in nats per resource element. Where each stream has a codeword of
    its own, each has its own softmax, with the other streams held at their hard choice. The
    constructor raises an error if the codebook is too large or cannot be enumerated.
    """

    def __init__(self, codebook: Codebook, num_subbands: int) -> None:
        self._codebook, task = codebook, Task(codebook, num_subbands, 1, 1, SearchOptions())
        most = _MOST_WHOLE if task.shares_digits else _MOST_SHORTLISTED
        if not task.can_list or task.listed > most:
            reason = (
                f"it has more than {most:,} of them"
                if task.can_list
                else f"they depend on {task.obstacle}"
            )
            raise ValueError(
                f"temperature needs the score of each codeword of {codebook!r}, but {reason}. "
                "Train with a smaller codebook, such as CPCodebook.for_panel, and then use the "
                "trained network with this one."
            )
        self._size = task.listed
        shared = codebook.num_wideband_digits if task.shares_digits else 0
        #: The number of values of the wideband digits, which all subbands share.
        self._groups = math.prod(codebook.search_radices[:shared])

    def __call__(
        self,
        channels: Sequence[Tensor],
        elements: Sequence[tuple[int, ...]],
        no: Tensor,
        pmi: Tensor,
        temperature: float,
    ) -> Tensor:
        """Return precoders [batch, num_subbands, num_ant, streams], differentiable in the CSI.

        `channels` holds the CSI and the true channel. They, their `elements` and `no` are as
        `Searcher` takes them. `pmi` is the hard choice, [batch, num_subbands, num_digits].
        """
        codebook, precision = self._codebook, backend.precision_of(no)
        count = pmi.shape[2] // codebook.num_digits
        chosen = codebook.compute(
            ops.reshape(pmi, (-1, pmi.shape[1], count, codebook.num_digits)), precision
        )
        hard = ops.unstack(ops.stop_gradient(chosen), axis=2)
        tile, true_tile = (
            _tile_of(*x, no, count * codebook.rank) for x in zip(channels, elements, strict=True)
        )
        channel_covariance = ops.stop_gradient(true_tile.covariance)
        columns = []
        for i, own in enumerate(hard):
            codewords = self._candidates(tile, hard, i, precision)
            probabilities = self._softmax(_scores(tile, hard, i, codewords) / temperature)
            columns.append(
                _aligned_mean(codewords, probabilities, ops.matmul(channel_covariance, own))
            )
        return ops.concatenate(columns, axis=-1)

    def _candidates(self, tile: Tile, hard: list[Tensor], stream: int, precision: str) -> Tensor:
        """Return all codewords, or each subband's shortlist, as `scorer.score` takes them."""
        if self._size <= _MOST_WHOLE:
            index = ops.arange(self._size, dtype="int32")
        else:
            fixed = Tile(*(x if x is None else ops.stop_gradient(x) for x in tile))
            scores = functools.partial(_scores, fixed, hard, stream)
            index = shortlist_of(self._codebook, scores, SHORTLIST, _SCORED_AT_ONCE, precision)
        digits = index_to_digits(index, self._codebook.search_radices)
        return self._codebook.compute(digits, precision)

    def _softmax(self, logits: Tensor) -> Tensor:
        """Return the marginals [batch, num_subbands, count] of a softmax over whole reports."""
        _, subbands, count = logits.shape
        logits = ops.reshape(logits, (-1, subbands, self._groups, count // self._groups))
        group_logits = ops.sum(ops.logsumexp(logits, axis=3, keepdims=True), axis=1, keepdims=True)
        probabilities = ops.exp(
            ops.log_softmax(group_logits, axis=2) + ops.log_softmax(logits, axis=3)
        )
        return ops.reshape(probabilities, (-1, subbands, count))


def _tile_of(h: Tensor, elements: tuple[int, ...], no: Tensor, streams: int) -> Tile:
    scaled = cov.rescale(h)
    return Tile.of(scaled.h, elements, no / scaled.scale / scaled.scale, streams).subsampled()


def _scores(tile: Tile, hard: list[Tensor], stream: int, codewords: Tensor) -> Tensor:
    """Return the scores [batch, num_subbands, count] with `hard[stream]` set to each codeword."""
    if len(hard) > 1:
        columns = [
            codewords[..., 0] if i == stream else x[:, :, None, :, 0] for i, x in enumerate(hard)
        ]
        return scorer.score_combinations(tile, columns) / tile.h.shape[2]
    if codewords.shape[-1] > 1:
        return scorer.score(tile, codewords) / tile.h.shape[2]
    power = ops.mean(ops.sum(cov.diagonal_of(tile.covariance), axis=2), axis=1)
    return scorer.score(tile, codewords) * cov.inverse_or_zero(power)[:, None, None]


def _aligned_mean(codewords: Tensor, probabilities: Tensor, reference: Tensor) -> Tensor:
    """Return the weighted mean of the codewords, with each column aligned in phase to `reference`.

    A codeword's common phase is arbitrary, so two good ones could otherwise cancel. The reference
    is `H^H H w` for the hard choice w, so that all effective channels add up coherently.
    """
    axes = "cnr" if len(codewords.shape) == 3 else "bscnr"
    overlaps = ops.einsum(f"{axes},bsnr->bscr", ops.conj(ops.stop_gradient(codewords)), reference)
    floor = _ORTHOGONAL**2 * ops.sum(cov.power(reference), axis=2, keepdims=True)
    inverse = ops.sqrt(cov.inverse_or_zero(ops.maximum(cov.power(overlaps), floor)))
    weights = cov.times(overlaps, inverse * probabilities[..., None])
    return ops.einsum(f"{axes},bscr->bsnr", codewords, weights)
