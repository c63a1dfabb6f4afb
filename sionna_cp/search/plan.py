"""Which search suits a codebook and a shape of channel, and in what tiles it runs."""

import dataclasses
import math

from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.phases import FreeSymbols, PhaseCodebook
from sionna_cp.codebooks.psk import PSKCodebook

MAX_LISTED = 1 << 25
# Floats in the largest array of a tile. Small tiles stay in the cache.
_TILE_ELEMENTS = 1 << 18
_MAX_BEAM_ELEMENTS = 1 << 23


@dataclasses.dataclass(frozen=True)
class SearchOptions:
    """What the caller asks of a search. `best_codeword` describes the fields."""

    exact: bool = False
    width: int | None = None
    method: str = "auto"
    max_nodes: int | None = None
    num_streams: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "exhaustive", "tree"))
        for name in ("width", "max_nodes", "num_streams"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_int(name, getattr(self, name), 1, 2**31 - 1))
        if self.method == "exhaustive" and self.width:
            raise ValueError(f'width must be None with method="exhaustive", got {self.width}.')


@dataclasses.dataclass(frozen=True)
class Plan:
    """How one search runs."""

    #: "covariance", "rows" or "rate" (all exhaustive), "sweep" or "tree".
    method: str
    #: Channels in a tile.
    channels: int
    #: Codewords in a tile, or the beam's width.
    width: int = 0
    max_nodes: int = 0
    code: FreeSymbols | None = None


def plan_search(codebook: Codebook, shape: tuple[int, ...], options: SearchOptions) -> Plan:
    """Plan for channels of `shape` (num_subbands, elements, num_rx_ant, num_ant), or refuse."""
    subbands, elements, num_rx_ant, n = shape
    if n != codebook.num_ant:
        raise ValueError(
            f"h must have num_tx_ant = {codebook.num_ant} transmit antennas to fit {codebook!r}, "
            f"got {n}. Check the order of its axes."
        )
    _check_streams(codebook, options.num_streams or codebook.rank, num_rx_ant)
    rows, one_stream = elements * num_rx_ant, (options.num_streams or codebook.rank) == 1
    code = codebook.free_symbols if isinstance(codebook, PhaseCodebook) else None
    wants_tree = options.method == "tree" or options.width is not None
    if wants_tree and code is None:
        raise ValueError(
            f'width and method="tree" need a PSK codebook or CP over a prime field, '
            f"got {codebook!r}."
        )
    input_floats = 2 * subbands * max(rows, n) * n

    if codebook.rank == 2:
        method, per_codeword, work = "rate", 4 * subbands * rows, 0
    elif one_stream and 8 * rows <= n:
        method, per_codeword, work = "rows", 2 * subbands * rows, 4 * rows * n
    else:
        method, per_codeword, work = "covariance", subbands, n * n
    listed = math.prod(codebook.search_radices)

    if code is not None and options.method != "exhaustive":
        if isinstance(codebook, PSKCodebook) and rows == 1 and not wants_tree:
            return Plan("sweep", _channels(input_floats))
        width = options.width or default_width(code, n, min(rows, n))
        # Listing is certain, so it may take four times as long. The constants are measured.
        cheap = listed <= 20_000 or listed * (work + 40) <= 6400 * width * (code.count + n)
        # With few free antennas a proof would visit nearly every codeword, and more slowly.
        unprunable = options.exact and 3 * code.count < n
        if wants_tree or listed > MAX_LISTED or not (cheap or unprunable):
            return _plan_tree(codebook, code, width, subbands, input_floats, options)

    if listed > MAX_LISTED:
        raise ValueError(
            f"codebook must have at most {MAX_LISTED:,} codewords for an exhaustive search, got "
            f"{listed:,} in {codebook!r}. Use fewer bits, or the tree search of a prime-field "
            "CP codebook."
        )
    channels = min(_channels(input_floats // 8), _channels(per_codeword * min(listed, 512)))
    per_tile = max(channels * per_codeword, (work or n) // 8)
    return Plan(method, channels, max(1, min(1024, _TILE_ELEMENTS // per_tile)))


def default_width(code: FreeSymbols, num_ant: int, channel_rank: int) -> int:
    """Return a beam width that loses about 0.01 dB, or as little as its work allows."""
    # Each antenna that the others fix is one more phase for a leaf to get right by chance.
    wanted = 2 ** max(5, round(3 + 1.4 * (num_ant - code.count))) * min(channel_rank, 2)
    affordable = 2**24 // (6 * code.count**2 + 16 * num_ant + num_ant**2 // 8)
    return max(16, min(wanted, affordable, 256 * num_ant, 8192, code.modulus ** (code.count - 1)))


def _plan_tree(
    codebook: Codebook,
    code: FreeSymbols,
    width: int,
    subbands: int,
    input_floats: int,
    options: SearchOptions,
) -> Plan:
    n = codebook.num_ant
    per_node = max(3 * code.count, 2 * n, code.modulus)
    width = min(width, code.modulus ** (code.count - 1))
    widest = _MAX_BEAM_ELEMENTS // per_node
    if options.width and width > widest:
        raise ValueError(
            f"width must be at most {widest} for {codebook!r} to bound memory, got {width}. "
            "Use exact=True to search further."
        )
    width = min(width, widest)
    if options.exact:
        max_nodes = options.max_nodes or 2**30 // n
    elif isinstance(codebook, PSKCodebook) and not options.width:
        max_nodes = 1 << 16  # PSK has no antenna left to chance, so its proofs are short.
    else:
        max_nodes = 0
    channels = _channels(max(subbands * width * per_node, input_floats))
    return Plan("tree", channels, width, max_nodes, code)


def _channels(floats_each: int) -> int:
    return max(1, min(256, _TILE_ELEMENTS // max(floats_each, 1)))


def _check_streams(codebook: Codebook, num_streams: int, num_rx_ant: int) -> None:
    if codebook.rank > 2:
        raise ValueError(f"codebook.rank must be 1 or 2, got {codebook.rank}.")
    if codebook.rank > 1 and num_streams != codebook.rank:
        raise ValueError(
            f"The streams to a receiver must equal the codebook's rank = {codebook.rank}, "
            f"got {num_streams}."
        )
    if num_streams > min(num_rx_ant, codebook.num_ant):
        raise ValueError(
            f"The streams to a receiver must be at most num_rx_ant = {num_rx_ant} and "
            f"num_tx_ant = {codebook.num_ant}, got {num_streams}."
        )
