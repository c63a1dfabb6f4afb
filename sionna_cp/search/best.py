"""`best_codeword`, the codebook search for plain arrays of channels."""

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
    r"""Find the best codeword of a codebook for each channel.

    A single stream gets the codeword with the largest beamforming gain,

    .. math:: \mathbf{w}^\star = \arg\max_{\mathbf{w} \in \mathcal{C}} \|\mathbf{H}\mathbf{w}\|^2 .

    Several streams are chosen for the largest rate after a linear minimum mean square error
    (LMMSE) equaliser. Small codebooks are searched exhaustively. Large ones get a tree search or a
    heuristic, and the result says which choices are certified, that is, proved to be the best.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook to search. One with several intervals needs :class:`CodebookSearch`.
    h : [..., num_rx_ant, num_tx_ant], `complex`
        The channels, as an array or a tensor, at any scale. To choose one codeword for many
        subcarriers, stack their channels along ``num_rx_ant``.
    exact : `bool`, (default `False`)
        Searches until every choice is certified, or raises :class:`SearchLimitError`. Type-II,
        enhanced Type-II and sum codebooks have no exact search, and refuse this option.
    width : `None` (default) | `int`
        Uses the tree search with this beam width, which is the number of partial codewords kept at
        each level. It needs a phase-shift keying (PSK) codebook, or a character-polynomial (CP)
        codebook over a prime field.
    method : "auto" (default) | "exhaustive" | "tree"
        The search method. ``"auto"`` chooses by the kind and the size of the codebook.
    max_nodes : `None` (default) | `int`
        The tree nodes that ``exact`` may visit for one channel, by default ``2^30 / num_tx_ant``.
    num_streams : `None` (default) | `int`
        The number of streams, by default the codebook's rank. A codebook of rank 1 gives a
        codeword for each stream. These are chosen together, and are certified only if all their
        combinations were scored. ``exact`` warns if there are too many combinations for that.
    no : `None` (default) | `float` | [...] or its first axes, `float`
        The noise variance at a total transmit power of 1. It matters only with several streams,
        which are otherwise chosen for a high signal-to-noise ratio.
    state : `None` (default) | [..., num_digits], `int32`
        With a tracking codebook, the ``pmi`` of the previous report. `None` means that this is
        the first report.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows the type of ``h``.

    Returns
    -------
    :class:`SearchResult`
        A named tuple of the precoding matrix indicators ``pmi`` [..., num_digits], the
        beamforming gains ``gain`` [...] and the flags ``certified`` [...].

    Raises
    ------
    SearchLimitError
        If ``exact`` is set and a channel needs more than ``max_nodes`` nodes.

    Examples
    --------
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
    if codebook.intervals > 1:
        raise ValueError(
            f"best_codeword has no time axis for the {codebook.intervals} intervals of "
            f"{codebook!r}. Use the layer CodebookSearch."
        )
    search = get_searcher(codebook, (1,), batch.antennas, options, batch.precision)
    inputs = [batch.h[:, None, None], batch.per_channel("no", 0.0 if no is None else no)]
    if codebook.has_state or state is not None:
        digits = (num_streams or codebook.rank) // codebook.rank * codebook.num_digits
        first = ops.zeros((ops.shape(inputs[1])[0], 1, digits), "int32")
        shape = batch.unflatten(first[:, 0]).shape
        last = first if state is None else codebook.checked_state(state, shape)
        inputs.append(ops.reshape(last, (-1, *first.shape[1:])))
    result = search(*inputs)
    return SearchResult(*(batch.unflatten(x[:, 0]) for x in result))
