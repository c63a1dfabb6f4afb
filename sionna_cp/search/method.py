"""What a search is asked for, and the interface of the methods that may answer."""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple

from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.search.tile import Tile

#: Floats in the largest array of a tile. Small tiles stay in the cache.
TILE_ELEMENTS = 1 << 18
#: The candidates for one of several streams.
SHORTLIST = 64


@dataclasses.dataclass(frozen=True)
class SearchOptions:
    """What the caller asks of a search. `best_codeword` describes the fields."""

    exact: bool = False
    width: int | None = None
    method: str = "auto"
    max_nodes: int | None = None
    num_streams: int | None = None
    #: Whether the search itself warns, and raises at its limit. A study does that in its own way.
    strict: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "exhaustive", "tree"))
        for name in ("width", "max_nodes", "num_streams"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_int(name, getattr(self, name), 1, 2**31 - 1))
        if self.method == "exhaustive" and self.width:
            raise ValueError(f'width must be None with method="exhaustive", got {self.width}.')


class Task(NamedTuple):
    """A search of channels [batch, num_subbands, elements, num_rx_ant, num_ant]."""

    codebook: Codebook
    num_subbands: int
    elements: int
    num_rx_ant: int
    options: SearchOptions

    @property
    def rows(self) -> int:
        """The rows of a subband's stacked channel."""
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
        """Whether the subbands cannot choose each on its own."""
        return self.num_subbands > 1 and self.codebook.num_wideband_digits > 0

    @property
    def obstacle(self) -> str | None:
        """What keeps a search from choosing any PMI, for each subband alike."""
        if self.codebook.has_state:
            return "the last report (has_state)"
        is_bound = self.codebook.spans_subbands and self.num_subbands > 1
        return "other subbands (spans_subbands)" if is_bound else None

    @property
    def can_list(self) -> bool:
        """Whether there is no `obstacle`."""
        return self.obstacle is None

    @property
    def listed(self) -> int:
        """The codewords that an exhaustive search scores."""
        return math.prod(self.codebook.search_radices)

    @property
    def input_floats(self) -> int:
        """The floats of one channel, or of its covariances if those are more."""
        n = self.codebook.num_ant
        return 2 * self.num_subbands * max(self.rows, n) * n


class Method(abc.ABC):
    """A way to search. Building one needs no Keras, and raises if the task is too large for it."""

    #: The value of the `method` option that asks for this one.
    name: ClassVar[str] = "auto"
    #: Channels in a tile.
    channels: int
    #: Whether a whole tile costs no more than a call, so that a smaller one is not worth compiling.
    is_instant = False
    #: The work that a proof may take on one channel, or 0 if none has to be searched for.
    max_nodes: int = 0
    #: Why the user should choose another codebook, if this one is known to be searched poorly.
    caution: str | None = None

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    @abc.abstractmethod
    def serves(cls, task: Task) -> bool:
        """Whether this method can do `task`."""

    @classmethod
    def suits(cls, task: Task) -> bool:
        """Whether to prefer it, unasked, to the later methods that serve `task`."""
        return True

    @abc.abstractmethod
    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor | None]:
        """Return PMIs [batch, num_subbands, num_digits], and which are proved, or None for all.

        Both may have their first two axes joined. Several streams' digits follow each other.
        """

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        """Return up to `SHORTLIST` good PMIs, [batch, num_subbands, count, num_digits]."""
        pmi = self.choose(tile, precision)[0]
        return ops.reshape(pmi, (*tile.noise.shape, 1, -1))


def none_proved(pmi: Tensor) -> tuple[Tensor, Tensor]:
    """Return `choose`'s answer for PMIs [batch, num_subbands, num_digits] without a proof."""
    return pmi, ops.zeros(pmi.shape[:2], "bool")


def channels_per_tile(floats_each: int) -> int:
    """Return how many channels of this size fill a tile."""
    return max(1, min(256, TILE_ELEMENTS // max(floats_each, 1)))
