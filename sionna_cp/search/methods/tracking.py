"""The exhaustive search over all reports of a `TrackingCodebook`."""

from collections.abc import Callable

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import digits_to_index
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.tracking import TURN, TrackingCodebook
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import SHORTLIST, TILE_ELEMENTS, Method, Task, channels_per_tile
from sionna_cp.search.methods.exhaustive import Words, exhaustive_search, shortlist_of
from sionna_cp.search.scorer import gains, score
from sionna_cp.search.tile import Tile


class TrackingSearch(Method):
    """Scores all updates and all fresh codewords, or at a restart the full-size panel code."""

    name = "exhaustive"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, TrackingCodebook)
        self._codebook = task.codebook
        self._codewords = max(1, min(512, 8 * TILE_ELEMENTS // task.codebook.num_ant**2))
        self.channels = channels_per_tile(max(task.input_floats // 8, task.num_subbands * 512))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, TrackingCodebook)

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, None]:
        def best(words: CPCodebook | Words, scores: Callable[[Tensor], Tensor]) -> Tensor:
            digits = exhaustive_search(words, scores, 1, self._codewords, precision)
            return digits_to_index(digits, words.search_radices)

        pmi = self._candidates(tile, best, precision)
        update_score, fresh_score = ops.unstack(
            score(tile, self._codebook.compute(pmi, precision)), axis=-1
        )
        # A fresh codeword wins a tie, as it also clears earlier feedback bit errors.
        return ops.where(
            (update_score > fresh_score * (1 + 1e-5))[..., None], pmi[:, :, 0], pmi[:, :, 1]
        ), None

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        def best(words: CPCodebook | Words, scores: Callable[[Tensor], Tensor]) -> Tensor:
            return shortlist_of(words, scores, SHORTLIST // 2, self._codewords, precision)[:, 0]

        return self._candidates(tile, best, precision)

    def _candidates(self, tile: Tile, best: Callable[..., Tensor], precision: str) -> Tensor:
        """Return PMIs [batch, num_subbands, 2 count, num_digits]: updates, then fresh codewords.

        `best` maps a set of codewords and a scoring function to the indices
        [batch * num_subbands, count] of the best ones.
        """
        codebook, n = self._codebook, self._codebook.num_ant
        covariance = ops.reshape(tile.covariance, (-1, n, n))
        state = ops.reshape(tile.state, (-1, codebook.num_digits))

        def best_on(words: CPCodebook | Words, matrix: Tensor) -> Tensor:
            return best(words, lambda w: gains(matrix[:, None], w[..., 0]))

        # Relative to the last precoder, and with the ports sorted by their evaluation points, all
        # channels have the same set of updates.
        last = codebook.compute(state, precision)
        relative = ops.conj(last) * covariance * ops.swapaxes(last, 1, 2)
        ports = ops.take(backend.like(np.argsort(codebook.orders), state), state[:, -1], axis=0)
        relative = ops.swapaxes(
            cov.pick(ops.swapaxes(cov.pick(relative, ports), 1, 2), ports), 1, 2
        )
        updates = Words(codebook.moves.generator, np.exp(2j * np.pi * codebook.turns / TURN))
        fresh = best_on(codebook.fresh, covariance) + 2 ** (codebook.bits - 1)
        reports = ops.concatenate([best_on(updates, relative), fresh], axis=1)
        at_restart = ops.tile(best_on(codebook.whole, covariance), (1, 2))
        reports = ops.where(state[:, -1:] > 0, reports, at_restart)
        pmi = codebook.advance(ops.repeat(state[:, None], reports.shape[1], axis=1), reports)
        return ops.reshape(pmi, (*tile.noise.shape, *pmi.shape[1:]))
