"""Chooses the search method for a codebook, a channel shape and the caller's options."""

from sionna_cp.codebooks.base import Codebook
from sionna_cp.search.method import Method, SearchOptions, Task
from sionna_cp.search.methods.blocks import BlockSearch, RefinedBlockSearch
from sionna_cp.search.methods.lags import LagListing
from sionna_cp.search.methods.listing import Listing
from sionna_cp.search.methods.streams import StreamSearch
from sionna_cp.search.methods.subclasses import build_method
from sionna_cp.search.methods.sweep import PhaseSweep
from sionna_cp.search.methods.tracking import TrackingSearch
from sionna_cp.search.methods.transform import TransformListing
from sionna_cp.search.methods.viterbi import ViterbiSearch
from sionna_cp.search.nr.etype2 import EType2Search
from sionna_cp.search.nr.type2 import Type2Search
from sionna_cp.search.sums.search import SumSearch
from sionna_cp.search.tree.search import TreeSearch

_LISTED_FOR_STREAMS = 1 << 18
#: The search methods, in order of preference.
METHODS: tuple[type[Method], ...] = (
    TrackingSearch,
    SumSearch,
    Type2Search,
    EType2Search,
    BlockSearch,
    RefinedBlockSearch,
    ViterbiSearch,
    PhaseSweep,
    TransformListing,
    TreeSearch,
    LagListing,
    Listing,
)


def plan_search(
    codebook: Codebook, shape: tuple[int, ...], options: SearchOptions, precision: str | None = None
) -> Method:
    """Return the method for channels of `shape`, or raise an error if no method can search them.

    `shape` is (num_subbands, elements, num_rx_ant, num_ant). To a search, each subband in each
    of the codebook's intervals is a subband of its own.
    """
    num_subbands, elements, num_rx_ant, n = shape
    if n != codebook.num_ant:
        raise ValueError(
            f"h must have num_tx_ant = {codebook.num_ant} transmit antennas to fit {codebook!r}, "
            f"got {n}. Check the order of its axes."
        )
    fitted = codebook.for_subbands(num_subbands // codebook.intervals)
    task = Task(fitted, num_subbands, elements, num_rx_ant, options)
    _check_streams(task)
    method = build_method(_method_for(task), task, precision)
    return StreamSearch(task, method) if StreamSearch.serves(task) else method


def _method_for(task: Task) -> type[Method]:
    codebook, options = task.codebook, task.options
    asked = "tree" if options.width else options.method
    # Only an exhaustive search gives each stream a full shortlist, so prefer it if it is cheap.
    is_small = task.can_list and task.listed <= _LISTED_FOR_STREAMS
    if asked == "auto" and StreamSearch.serves(task) and is_small:
        asked = "exhaustive"
    for method in (method for method in METHODS if method.serves(task)):
        if method.suits(task) if asked == "auto" else method.name == asked:
            return method
    raise ValueError(
        f'width and method="tree" need a PSK codebook or CP over a prime field, got {codebook!r}.'
    )


def _check_streams(task: Task) -> None:
    codebook, streams = task.codebook, task.num_streams
    if codebook.rank not in (1, streams):
        raise ValueError(
            f"The streams to a receiver must equal the codebook's rank = {codebook.rank}, "
            f"got {streams}."
        )
    if streams > min(task.num_rx_ant, codebook.num_ant):
        raise ValueError(
            f"The streams to a receiver must be at most num_rx_ant = {task.num_rx_ant} and "
            f"num_tx_ant = {codebook.num_ant}, got {streams}."
        )
