"""The receiver's codebook search."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook
from sionna_cp.layers.base import PrecisionLayer, keras, serializable
from sionna_cp.layers.layout import Layout
from sionna_cp.search.batches import spread_over
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.searcher import SearchResult, get_searcher


@serializable
class CodebookSearch(PrecisionLayer):
    """Chooses each receiver's PMI for each subband, ignoring interference.

    Args:
        codebook: What to choose from.
        resource_grid: Sionna's `ResourceGrid`.
        stream_management: Sionna's `StreamManagement`. A rank-1 codebook gives one codeword a
            stream, and they are chosen together.
        subband_size: Effective subcarriers in a subband. None is wideband.
        exact, width, max_nodes: As for `best_codeword`.
        precision: "single", "double", or None for Sionna's global setting.

    Input:
        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        no: Optional noise variance at total transmit power 1: a number, or the first axes of
            [batch, num_rx, num_rx_ant]. It matters only for several streams to a receiver.
        state: A keyword, with tracking alone: the last `pmi`, or `initial_state`.

    Output:
        pmi: [batch, num_rx, num_subbands, num_digits], int32. A receiver's codewords follow each
            other on the last axis.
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
        self.codebook, self.layout = Layout.fitting(
            codebook, resource_grid, stream_management, subband_size
        )
        count = self.layout.num_tx_per_rx * self.layout.codewords_per_link(self.codebook.rank)
        self._num_digits = count * self.codebook.num_digits
        self.options = SearchOptions(
            bool(exact), width, max_nodes=max_nodes, num_streams=self.layout.streams_per_link
        )

    @property
    def num_subbands(self) -> int:
        """The subbands of a report, which `FeedbackDequantizer` needs."""
        return self.layout.num_subbands

    def initial_state(self, batch_size: Any) -> Tensor:
        """Return the `state` of either end before the first report."""
        return ops.zeros(
            (batch_size, self.layout.num_rx, self.num_subbands, self._num_digits), "int32"
        )

    def call(self, h: Tensor, no: Any = None, state: Tensor = None) -> Tensor:
        return self.search(h, no, state).pmi

    @backend.keeps_64_bits
    def search(self, h: Tensor, no: Any = None, state: Tensor = None) -> SearchResult:
        """Return the PMIs with their `gain` and `certified`, both [batch, num_rx, num_subbands]."""
        layout = self.layout
        state = self.codebook.checked_state(state, self.compute_output_shape(h.shape))
        elements = tuple(size * h.shape[5] for size in layout.subband_sizes)
        antennas = (h.shape[2], h.shape[4])
        searcher = get_searcher(self.codebook, elements, antennas, self.options, self.precision)

        h = ops.stop_gradient(backend.as_tensor(h, backend.COMPLEX[self.precision]))
        inputs = [by_link_and_subband(h, layout), noise_of_links(no, h, layout, self.precision)]
        if state is not None:
            each = self._num_digits // layout.num_tx_per_rx
            state = ops.reshape(state, (-1, layout.num_subbands, layout.num_tx_per_rx, each))
            inputs.append(ops.reshape(ops.swapaxes(state, 1, 2), (-1, layout.num_subbands, each)))
        pmi, gain, certified = searcher(*inputs)

        shape = (-1, layout.num_rx, layout.num_tx_per_rx, layout.num_subbands)
        pmi = ops.swapaxes(ops.reshape(pmi, (*shape, pmi.shape[-1])), 2, 3)
        return SearchResult(
            ops.reshape(pmi, (-1, layout.num_rx, layout.num_subbands, self._num_digits)),
            ops.mean(ops.reshape(gain, shape), axis=2),
            ops.all(ops.reshape(certified, shape), axis=2),
        )

    def compute_output_shape(self, h_shape: Any, no_shape: Any = None) -> tuple[Any, ...]:
        self.layout.check_channel(h_shape, self.codebook.num_ant)
        return (h_shape[0], self.layout.num_rx, self.num_subbands, self._num_digits)

    def compute_output_spec(self, h: Any, no: Any = None, state: Any = None) -> Any:
        return keras.KerasTensor(self.compute_output_shape(h.shape), "int32")

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            **self.layout.get_config(),
            "codebook": self.codebook.to_dict(),
            **{name: getattr(self.options, name) for name in ("exact", "width", "max_nodes")},
        }


def noise_of_links(no: Any, h: Tensor, layout: Layout, precision: str) -> Tensor:
    """Map the layers' `no` to [batch * links]. A transmitter's receivers share its power."""
    no = spread_over("no", 0.0 if no is None else no, ops.shape(h)[:3], precision)
    return ops.repeat(ops.ravel(ops.mean(no, -1)), layout.num_tx_per_rx) * layout.num_rx_per_tx


def by_link(h: Tensor, layout: Layout) -> Tensor:
    """Map Sionna's `h` to [batch, links, effective subcarriers, symbols x rx_ant x tx_ant]."""
    _, num_rx, num_rx_ant, num_tx, num_tx_ant, symbols, fft_size = h.shape
    h = ops.transpose(h, (0, 1, 3, 6, 5, 2, 4))
    h = ops.reshape(h, (-1, num_rx * num_tx, fft_size, symbols * num_rx_ant * num_tx_ant))
    if len(layout.links) < num_rx * num_tx:
        h = ops.take(h, layout.links, axis=1)
    return ops.take(h, layout.subcarriers, axis=2) if len(layout.subcarriers) < fft_size else h


def by_link_and_subband(h: Tensor, layout: Layout) -> Tensor:
    """Map Sionna's `h` to [batch * links, num_subbands, elements, num_rx_ant, num_tx_ant].

    Nulled subcarriers are dropped, and a short last subband is filled with zeros.
    """
    (_, _, num_rx_ant, _, num_tx_ant, symbols, _), h = h.shape, by_link(h, layout)
    size, last = layout.subband_sizes[0], layout.subband_sizes[-1]
    if last < size:
        h = ops.concatenate([h, ops.zeros_like(h[:, :, : size - last])], axis=2)
    return ops.reshape(h, (-1, layout.num_subbands, size * symbols, num_rx_ant, num_tx_ant))
