"""The options and the description of a search, and the interface of the search methods."""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple

from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.search.tile import Tile

#: The number of floats in the largest array of a tile. Small tiles stay in the CPU's cache.
TILE_ELEMENTS = 1 << 18
#: The number of candidates for each stream, when several streams are chosen together.
SHORTLIST = 64


@dataclasses.dataclass(frozen=True)
class SearchOptions:
    """The caller's options for a search. `best_codeword` describes the fields."""

    exact: bool = False
    width: int | None = None
    method: str = "auto"
    max_nodes: int | None = None
    num_streams: int | None = None
    #: Whether the search warns, and raises an error at `max_nodes`. Studies report both themselves.
    strict: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "exhaustive", "tree"))
        for name in ("width", "max_nodes", "num_streams"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_int(name, getattr(self, name), 1, 2**31 - 1))
        if self.method == "exhaustive" and self.width:
            raise ValueError(f'width must be None with method="exhaustive", got {self.width}.')


class Task(NamedTuple):
    """The codebook, the sizes and the options of one search.

    The channels are [batch, num_subbands, elements, num_rx_ant, num_ant], where `elements` counts
    the resource elements of a subband.
    """

    codebook: Codebook
    num_subbands: int
    elements: int
    num_rx_ant: int
    options: SearchOptions

    @property
    def rows(self) -> int:
        """The number of rows when the channels of a subband's resource elements are stacked."""
        return self.elements * self.num_rx_ant

    @property
    def num_streams(self) -> int:
        return self.options.num_streams or self.codebook.rank

    @property
    def has_few_rows(self) -> bool:
        """Whether the rows are cheaper to work with than the covariance."""
        return self.num_streams == 1 and 8 * self.rows <= self.codebook.num_ant

    @property
    def shares_digits(self) -> bool:
        """Whether several subbands share wideband digits, and so cannot be searched separately."""
        return self.num_subbands > 1 and self.codebook.num_wideband_digits > 0

    @property
    def obstacle(self) -> str | None:
        """What a codeword depends on besides its own PMI, as text for a message, or None."""
        if self.codebook.has_state:
            return "the last report (has_state)"
        is_coupled = self.codebook.spans_subbands and self.num_subbands > 1
        return "other subbands (spans_subbands)" if is_coupled else None

    @property
    def can_list(self) -> bool:
        """Whether the codewords can be enumerated, which needs there to be no `obstacle`."""
        return self.obstacle is None

    @property
    def listed(self) -> int:
        """The number of codewords that an exhaustive search scores."""
        return math.prod(self.codebook.search_radices)

    @property
    def input_floats(self) -> int:
        """The number of floats in one channel, or in its covariances if those are larger."""
        n = self.codebook.num_ant
        return 2 * self.num_subbands * max(self.rows, n) * n


class Method(abc.ABC):
    """A search algorithm, set up for one task.

    The constructor needs no Keras, and raises an error if the task is too large for the method.
    """

    #: The value of the `method` option that selects this method.
    name: ClassVar[str] = "auto"
    #: The number of channels in a tile.
    channels: int
    #: Whether a full tile costs no more than a call's overhead, so no smaller tile is compiled.
    is_instant = False
    #: Whether XLA takes so long to compile it that a short study is faster without.
    compiles_slowly: ClassVar[bool] = False
    #: The tree nodes that the exact search may visit for one channel, or 0 if it does not run.
    max_nodes: int = 0
    #: A warning for the user, if the search is known to be poor or cannot be exact as asked.
    caution: str | None = None

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    @abc.abstractmethod
    def serves(cls, task: Task) -> bool:
        """Return whether this method is able to do `task`."""

    @classmethod
    def suits(cls, task: Task) -> bool:
        """Return whether `method="auto"` prefers this method to later ones that serve `task`."""
        return True

    @abc.abstractmethod
    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor | None]:
        """Return the PMIs [batch, num_subbands, num_digits], and which of them are certified.

        The second result is [batch, num_subbands], or None if all are certified. Either result may
        have its first two axes merged. The digits of several streams follow each other.
        """

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        """Return up to `SHORTLIST` good PMIs, [batch, num_subbands, count, num_digits]."""
        pmi = self.choose(tile, precision)[0]
        return ops.reshape(pmi, (*tile.noise.shape, 1, -1))


def uncertified(pmi: Tensor) -> tuple[Tensor, Tensor]:
    """Return PMIs [batch, num_subbands, num_digits] as an uncertified result of `choose`."""
    return pmi, ops.zeros(pmi.shape[:2], "bool")


def channels_per_tile(floats_each: int) -> int:
    """Return how many channels fit in a tile if each needs `floats_each` floats."""
    return max(1, min(256, TILE_ELEMENTS // max(floats_each, 1)))
