"""The exhaustive search as a `Method`. To list a codebook is to score every codeword."""

import functools
from collections.abc import Callable

from sionna_cp.backend import Tensor
from sionna_cp.codebooks.base import bits_for, index_to_digits
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.search.method import SHORTLIST, TILE_ELEMENTS, Method, Task, channels_per_tile
from sionna_cp.search.methods.exhaustive import exhaustive_search, shortlist_of
from sionna_cp.search.scorer import score
from sionna_cp.search.tile import Tile

MAX_LISTED = 1 << 25


class Listing(Method):
    """Searches any codebook exhaustively, if its codewords can be enumerated and are few enough."""

    name = "exhaustive"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if not task.can_list:
            raise ValueError(_why_not_listed(task))
        if task.listed > MAX_LISTED:
            raise ValueError(_why_too_large(task))
        floats, work = self.cost(task)
        self.channels = channels_per_tile(
            max(task.input_floats // 8, floats * min(task.listed, 512))
        )
        self.is_instant = self.channels * task.num_subbands * task.listed * work <= 1 << 22
        self._codewords = max(1, min(1024, TILE_ELEMENTS // max(self.channels * floats, work // 8)))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return True

    @staticmethod
    def cost(task: Task) -> tuple[int, int]:
        """Return the floats stored and the multiplications, for one codeword on one channel."""
        n, rank = task.codebook.num_ant, task.codebook.rank
        if rank > 1:
            return 2 * rank * task.num_subbands * task.elements * max(task.num_rx_ant, rank), n
        if task.has_few_rows:
            return 2 * task.num_subbands * task.rows, 4 * task.rows * n
        return task.num_subbands, n * n

    def scorer_for(self, tile: Tile) -> Callable[[Tensor], Tensor]:
        """Return the map from codewords [count, num_ant, rank] to [batch, num_subbands, count]."""
        return functools.partial(score, tile)

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, None]:
        return self.best(tile, precision), None

    def best(self, tile: Tile, precision: str, tried: Tensor | None = None) -> Tensor:
        """Return the best PMIs [batch, num_subbands, num_digits] that are not among `tried`."""
        task, scores = self.task, self.scorer_for(tile)
        return exhaustive_search(
            task.codebook, scores, task.num_subbands, self._codewords, precision, tried
        )

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        task, scores = self.task, self.scorer_for(tile)
        if task.shares_digits:
            return super().shortlist(tile, precision)
        index = shortlist_of(
            task.codebook, scores, min(SHORTLIST, task.listed), self._codewords, precision
        )
        return index_to_digits(index, task.codebook.search_radices)


def _why_too_large(task: Task) -> str:
    bits = bits_for(task.listed)
    other = ", or the tree search of a prime-field CP codebook" * isinstance(
        task.codebook, CPCodebook
    )
    return (
        f"codebook must have at most {MAX_LISTED:,} codewords for an exhaustive search, got "
        f"{f'{task.listed:,}' if bits <= 50 else f'about 2^{bits}'} in {task.codebook!r}. Use "
        f"fewer bits{other}."
    )


def _why_not_listed(task: Task) -> str:
    fix = 'Use method="auto".'
    if task.options.method == "auto":
        fix = (
            "Only TrackingCodebook, SumCodebook and 5G's codebooks have a search for that. "
            "Subclass one of them and keep its radices. A FeedbackCodec may also span subbands."
        )
    return (
        f"{task.codebook!r} cannot be searched exhaustively, as its codewords depend on "
        f"{task.obstacle}. {fix}"
    )
