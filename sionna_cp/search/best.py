"""The public search."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import ops
from sionna_cp.codebooks.base import Codebook, as_codebook
from sionna_cp.search.batches import ChannelBatch
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.searcher import SearchResult, get_searcher


@backend.keeps_64_bits
def best_codeword(
    codebook: Codebook,
    h: Any,
    *,
    exact: bool = False,
    width: int | None = None,
    method: str = "auto",
    max_nodes: int | None = None,
    num_streams: int | None = None,
    no: Any = None,
    state: Any = None,
    precision: str | None = None,
) -> SearchResult:
    """Find the codeword w with the largest gain `|H w|^2` for each channel H.

    Several streams are chosen for the largest rate after an LMMSE equaliser instead.

    Args:
        codebook: What to choose from.
        h: Channels [..., num_rx_ant, num_tx_ant], an array or a tensor, at any scale. For one
            choice over many subcarriers, stack them along `num_rx_ant`.
        exact: Search on until every answer is certified, or raise `SearchLimitError`.
        width: Use the tree search, and keep this many prefixes a level.
        method: "exhaustive" or "tree", to override the choice by size.
        max_nodes: The work that `exact` may spend on a channel. By default 2^30 / num_tx_ant.
        num_streams: Codewords of a rank-1 codebook to choose together. They are certified only
            if all combinations were listed, and `exact` warns where those are too many.
        no: The noise variance at total transmit power 1, a number or [...]. It matters only for
            several streams, which are otherwise chosen for a high SNR.
        state: With tracking, the last `pmi`. Without it, this is the first report.
        precision: "single" or "double". By default that of `h`.

    Returns:
        `pmi` [..., num_digits], `gain` [...] and `certified` [...].

    >>> import numpy as np
    >>> from sionna_cp import CPCodebook
    >>> codebook = CPCodebook(4, k=2)
    >>> h = np.conj(np.array(codebook.codewords([3, 1]))).T
    >>> best = best_codeword(codebook, h)
    >>> np.array(best.pmi).tolist(), round(float(best.gain), 4), bool(best.certified)
    ([3, 1], 1.0, True)
    """
    batch = ChannelBatch(h, precision)
    options = SearchOptions(bool(exact), width, method, max_nodes, num_streams)
    codebook = as_codebook(codebook)
    search = get_searcher(codebook, (1,), batch.antennas, options, batch.precision)
    inputs = [batch.h[:, None, None], batch.per_channel("no", 0.0 if no is None else no)]
    if codebook.has_state or state is not None:
        first = ops.zeros(
            (ops.shape(inputs[1])[0], 1, (num_streams or 1) * codebook.num_digits), "int32"
        )
        shape = batch.unflatten(first[:, 0]).shape
        last = first if state is None else codebook.checked_state(state, shape)
        inputs.append(ops.reshape(last, (-1, *first.shape[1:])))
    result = search(*inputs)
    return SearchResult(*(batch.unflatten(x[:, 0]) for x in result))
