"""The best of all that a tracking report can say."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import digits_to_index
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.tracking import TURN, TrackingCodebook
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import TILE_ELEMENTS, Method, Task, Tile, channels_per_tile
from sionna_cp.search.methods.exhaustive import Words, exhaustive_search
from sionna_cp.search.scorer import gains


class TrackingSearch(Method):
    """Lists the moves and the fresh codewords, or at a restart the whole panel code."""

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
        codebook, n = self._codebook, self._codebook.num_ant
        covariance = ops.reshape(tile.covariance, (-1, n, n))
        state = ops.reshape(tile.state, (-1, codebook.num_digits))

        def best(words: CPCodebook | Words, matrix: Tensor) -> Tensor:
            digits = exhaustive_search(
                words, lambda w: gains(matrix[:, None], w[..., 0]), 1, self._codewords, precision
            )
            return digits_to_index(digits[:, 0], words.search_radices)

        # Seen from the last precoder, and with ports in the order of their points, all channels
        # have the same moves.
        last = codebook.compute(state, precision)
        seen = ops.conj(last) * covariance * ops.swapaxes(last, 1, 2)
        ports = ops.take(backend.like(np.argsort(codebook.orders), state), state[:, -1], axis=0)
        seen = ops.swapaxes(cov.pick(ops.swapaxes(cov.pick(seen, ports), 1, 2), ports), 1, 2)
        move = best(
            Words(codebook.moves.generator, np.exp(2j * np.pi * codebook.turns / TURN)), seen
        )
        fresh = best(codebook.fresh, covariance) + 2 ** (codebook.bits - 1)
        moved, renewed = (
            cov.gain_of(covariance, codebook.compute(codebook.advance(state, x), precision)[..., 0])
            for x in (move, fresh)
        )
        # A fresh codeword wins a tie, as it also mends an earlier error.
        report = ops.where(moved > renewed * (1 + 1e-5), move, fresh)
        return codebook.advance(
            state, ops.where(state[:, -1] > 0, report, best(codebook.whole, covariance))
        ), None
