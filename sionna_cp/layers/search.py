"""The receiver's codebook search."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook
from sionna_cp.layers.base import keras, serializable
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.weights import CodebookLayer
from sionna_cp.search.batches import spread_over
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.searcher import SearchResult, get_searcher


@serializable
class CodebookSearch(CodebookLayer):
    """Chooses each receiver's precoding matrix indicator (PMI) for each subband.

    This is the receiver's part of :class:`LimitedFeedbackPrecoder`. A single stream gets the
    codeword w with the largest gain ``|H w|^2``, summed over the subband and all OFDM symbols.
    Several streams are chosen together, for the largest rate after an LMMSE equaliser. Each
    receiver ignores the streams that are meant for others.

    A codebook with several ``intervals`` divides the OFDM symbols evenly among them, and chooses
    for each. The axis ``num_subbands`` below then has ``intervals * num_subbands`` entries.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook to search. Its rank is either 1, which gives a codeword for each stream, or
        the number of streams to a receiver.
    resource_grid : :class:`~sionna.phy.ofdm.ResourceGrid`
        The OFDM resource grid.
    stream_management : :class:`~sionna.phy.mimo.StreamManagement`
        Says which transmitter serves which receiver, and with how many streams.
    subband_size : `None` (default) | `int`
        The number of effective subcarriers that share a precoder. The last subband may be shorter.
        `None` gives one wideband precoder.
    exact : `bool`, (default `False`)
        Searches until every choice is proved to be the best, or raises :class:`SearchLimitError`.
        Small codebooks are searched exhaustively anyway.
    width : `None` (default) | `int`
        Uses the tree search of CP and PSK codebooks, with this beam width.
    max_nodes : `None` (default) | `int`
        The tree nodes that ``exact`` may visit for one channel, by default ``2^30 / num_tx_ant``.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    h : [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The channel as the receiver knows it. It may have any number of OFDM symbols. Its last axis
        may also hold only the effective subcarriers, as Sionna's channel estimators return it.
    no : `None` (default) | `float` | [batch_size, num_rx, num_rx_ant] or its first axes, `float`
        The noise variance at a total transmit power of 1. If your model sends power 1 on each of
        s streams, pass ``no / s``. It matters only with several streams to a receiver, which are
        otherwise chosen for a high SNR.
    state : `None` (default) | [batch_size, num_rx, num_subbands, num_digits], `int32`
        Needed only with a tracking codebook, as a keyword. It is this layer's last output, or
        :meth:`initial_state` before the first report.

    Output
    ------
    pmi : [batch_size, num_rx, num_subbands, num_digits], `int32`
        The digits that name each subband's codeword. If a receiver has several codewords, their
        digits follow each other.

    Examples
    --------
    >>> import numpy as np
    >>> from sionna.phy.mimo import StreamManagement
    >>> from sionna.phy.ofdm import ResourceGrid
    >>> import sionna_cp as cp
    >>> grid, streams = ResourceGrid(14, 72, 30e3), StreamManagement(np.array([[1]]), 1)
    >>> search = cp.CodebookSearch(cp.Type1Codebook(4), grid, streams, subband_size=24)
    >>> pmi = search(np.ones((3, 1, 2, 1, 8, 14, 72), np.complex64))
    >>> tuple(pmi.shape), search.num_bits
    ((3, 1, 3, 4), 10)
    """

    def __init__(
        self,
        codebook: Codebook,
        resource_grid: Any,
        stream_management: Any,
        subband_size: int | None = None,
        *,
        exact: bool = False,
        width: int | None = None,
        max_nodes: int | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        codebook, self.layout = Layout.fitting(
            codebook, resource_grid, stream_management, subband_size
        )
        self._use(codebook)
        count = self.layout.num_tx_per_rx * self.layout.codewords_per_link(self.codebook.rank)
        self._num_digits = count * self.codebook.num_digits
        self.options = SearchOptions(
            bool(exact), width, max_nodes=max_nodes, num_streams=self.layout.streams_per_link
        )

    @property
    def num_subbands(self) -> int:
        """The number of subbands in a report, which :class:`FeedbackDequantizer` needs."""
        return self.layout.num_subbands

    @property
    def num_bits(self) -> int:
        """The bits that a receiver sends for all its subbands and streams, or their maximum."""
        reports = self._num_digits // self.codebook.num_digits
        return int(reports * self.codebook.report_bits(self.num_subbands))

    def initial_state(self, batch_size: Any) -> Tensor:
        """Return the ``state`` of either end before the first report, which is all zeros."""
        return ops.zeros(
            (batch_size, self.layout.num_rx, self.layout.num_precoders, self._num_digits), "int32"
        )

    def call(self, h: Tensor, no: Any = None, state: Tensor = None) -> Tensor:
        return self.search(h, no, state).pmi

    @backend.keeps_64_bits
    def search(self, h: Tensor, no: Any = None, state: Tensor = None) -> SearchResult:
        """Search as a call does, and return a :class:`SearchResult`.

        Its ``gain`` and ``certified`` are both [batch_size, num_rx, num_subbands].
        """
        layout = self.layout
        state = self.codebook.checked_state(state, self.compute_output_shape(h.shape))
        elements = layout.element_counts(h.shape[5])
        antennas = (h.shape[2], h.shape[4])
        searcher = get_searcher(self.codebook, elements, antennas, self.options, self.precision)

        h = ops.stop_gradient(backend.as_tensor(h, backend.COMPLEX[self.precision]))
        inputs = [by_link_and_subband(h, layout), noise_of_links(no, h, layout, self.precision)]
        if state is not None:
            inputs.append(pmis_of_links(state, layout))
        pmi, gain, certified = searcher(*inputs)

        shape = (-1, layout.num_rx, layout.num_tx_per_rx, layout.num_precoders)
        pmi = ops.swapaxes(ops.reshape(pmi, (*shape, pmi.shape[-1])), 2, 3)
        return SearchResult(
            ops.reshape(pmi, (-1, layout.num_rx, layout.num_precoders, self._num_digits)),
            ops.mean(ops.reshape(gain, shape), axis=2),
            ops.all(ops.reshape(certified, shape), axis=2),
        )

    def compute_output_shape(self, h_shape: Any, no_shape: Any = None) -> tuple[Any, ...]:
        self.layout.check_csi("h", h_shape, self.codebook.num_ant)
        return (h_shape[0], self.layout.num_rx, self.layout.num_precoders, self._num_digits)

    def compute_output_spec(self, h: Any, no: Any = None, state: Any = None) -> Any:
        return keras.KerasTensor(self.compute_output_shape(h.shape), "int32")

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            **self.layout.get_config(),
            **self._codebook_config(),
            **{name: getattr(self.options, name) for name in ("exact", "width", "max_nodes")},
        }


def noise_of_links(no: Any, h: Tensor, layout: Layout, precision: str) -> Tensor:
    """Return each link's noise variance [batch * links] from the layers' `no`.

    It is multiplied by the number of a transmitter's receivers, because they share its power.
    """
    no = spread_over("no", 0.0 if no is None else no, ops.shape(h)[:3], precision)
    return ops.repeat(ops.ravel(ops.mean(no, -1)), layout.num_tx_per_rx) * layout.num_rx_per_tx


def pmis_of_links(pmi: Tensor, layout: Layout) -> Tensor:
    """Map a layer's PMIs to [batch * links, precoders, digits of a link]."""
    each = pmi.shape[3] // layout.num_tx_per_rx
    pmi = ops.reshape(pmi, (-1, layout.num_precoders, layout.num_tx_per_rx, each))
    return ops.reshape(ops.swapaxes(pmi, 1, 2), (-1, layout.num_precoders, each))


def by_link(h: Tensor, layout: Layout) -> Tensor:
    """Map Sionna's `h` to [batch, links, effective subcarriers, symbols x rx_ant x tx_ant]."""
    _, num_rx, num_rx_ant, num_tx, num_tx_ant, symbols, fft_size = h.shape
    h = ops.transpose(h, (0, 1, 3, 6, 5, 2, 4))
    h = ops.reshape(h, (-1, num_rx * num_tx, fft_size, symbols * num_rx_ant * num_tx_ant))
    if len(layout.links) < num_rx * num_tx:
        h = ops.take(h, layout.links, axis=1)
    return ops.take(h, layout.subcarriers, axis=2) if len(layout.subcarriers) < fft_size else h


def by_link_and_subband(h: Tensor, layout: Layout) -> Tensor:
    """Map Sionna's `h` to [batch * links, precoders, elements, num_rx_ant, num_tx_ant].

    Nulled subcarriers are dropped. A precoder with fewer elements than others gets zeros.
    """
    (_, _, num_rx_ant, _, num_tx_ant, symbols, _), h = h.shape, by_link(h, layout)
    elements, count = layout.elements(symbols), len(layout.subcarriers) * symbols
    h, most = ops.reshape(h, (-1, count, num_rx_ant, num_tx_ant)), max(map(len, elements))
    index = np.concatenate([np.pad(x, (0, most - len(x)), constant_values=count) for x in elements])
    if count in index:
        h = ops.concatenate([h, ops.zeros_like(h[:, :1])], axis=1)
    if not np.array_equal(index, np.arange(count)):
        h = ops.take(h, index, axis=1)
    return ops.reshape(h, (-1, len(elements), most, num_rx_ant, num_tx_ant))
