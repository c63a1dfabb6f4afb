"""The methods that score every codeword."""

import abc

from sionna_cp.backend import Tensor
from sionna_cp.search import scores
from sionna_cp.search.exhaustive import exhaustive_search
from sionna_cp.search.method import TILE_ELEMENTS, Method, Task, Tile, channels_per_tile

MAX_LISTED = 1 << 25


class _Listing(Method):
    name = "exhaustive"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.listed > MAX_LISTED:
            raise ValueError(
                f"codebook must have at most {MAX_LISTED:,} codewords for an exhaustive search, "
                f"got {task.listed:,} in {task.codebook!r}. Use fewer bits, or the tree search of "
                "a prime-field CP codebook."
            )
        floats, work = self.cost(task)
        self.channels = channels_per_tile(
            max(task.input_floats // 8, floats * min(task.listed, 512))
        )
        self._codewords = max(1, min(1024, TILE_ELEMENTS // max(self.channels * floats, work // 8)))

    @staticmethod
    @abc.abstractmethod
    def cost(task: Task) -> tuple[int, int]:
        """Return the floats held and the products taken, for one codeword on one channel."""

    @abc.abstractmethod
    def scorer(self, tile: Tile) -> scores.Scorer:
        """Return what ranks the codewords on these channels."""

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, None]:
        return self.best(tile, precision), None

    def best(self, tile: Tile, precision: str, tried: Tensor | None = None) -> Tensor:
        """Return the best PMIs [batch, num_subbands, num_digits] that are not among `tried`."""
        task = self.task
        return exhaustive_search(
            task.codebook, self.scorer(tile), task.num_subbands, self._codewords, precision, tried
        )


class GainListing(_Listing):
    """Any codebook of single vectors, for the largest gain."""

    @classmethod
    def serves(cls, task: Task) -> bool:
        return task.codebook.rank == 1

    @staticmethod
    def cost(task: Task) -> tuple[int, int]:
        n = task.codebook.num_ant
        if task.has_few_rows:
            return 2 * task.num_subbands * task.rows, 4 * task.rows * n
        return task.num_subbands, n * n

    def scorer(self, tile: Tile) -> scores.Scorer:
        if self.task.has_few_rows:
            return scores.gain_from_rows(tile.rows)
        return scores.gain_from_covariance(tile.covariance)


class RateListing(_Listing):
    """Any codebook of several columns, for the largest rate after the equaliser."""

    @classmethod
    def serves(cls, task: Task) -> bool:
        return task.codebook.rank > 1

    @staticmethod
    def cost(task: Task) -> tuple[int, int]:
        rank = task.codebook.rank
        return 2 * rank * task.num_subbands * task.elements * max(
            task.num_rx_ant, rank
        ), task.codebook.num_ant

    def scorer(self, tile: Tile) -> scores.Scorer:
        rate = scores.two_stream_rate if self.task.codebook.rank == 2 else scores.many_stream_rate
        return rate(tile.h, tile.noise)
