"""The transmitter's precoder."""

import warnings
from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook
from sionna_cp.layers.base import check_shape, keras, serializable
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.weights import CodebookLayer
from sionna_cp.layers.zero_forcing import DEFAULT_ALPHA, zero_force
from sionna_cp.search.batches import spread_over


class PrecodingLayer(CodebookLayer):
    """A layer with the outputs of Sionna's `RZFPrecoder`."""

    def __init__(
        self,
        layout: Layout,
        return_effective_channel: bool,
        zero_forcing: bool | None,
        precision: str | None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.layout = layout
        self.return_effective_channel = bool(return_effective_channel)
        if zero_forcing not in (None, True, False):
            raise ValueError(f"zero_forcing must be True, False or None, got {zero_forcing!r}.")
        self.zero_forcing = None if zero_forcing is None else bool(zero_forcing)
        self._warning_is_pending = zero_forcing is None and layout.num_rx_per_tx > 1

    def _apply_precoders(self, x: Tensor, w: Tensor, h: Tensor, alpha: Any) -> Any:
        """Return the layer's outputs for the reported precoders `w`, shaped as in `precode`."""
        if self.zero_forcing:
            grid = (ops.shape(w)[0], self.layout.num_tx, *x.shape[3:])
            alpha = spread_over(
                "alpha", DEFAULT_ALPHA if alpha is None else alpha, grid, self.precision
            )
            w = zero_force(w, ops.mean(alpha, axis=(2, 3)))
        elif self._warning_is_pending:
            self._warning_is_pending = False
            warnings.warn(
                f"A transmitter serves {self.layout.num_rx_per_tx} receivers, and unlike "
                "RZFPrecoder this layer does not keep their streams apart, so the errors have a "
                "floor. Pass zero_forcing=True to lower it, or False to keep plain codewords.",
                stacklevel=1,
            )
        dtype = backend.COMPLEX[self.precision]
        x_precoded = precode(backend.as_tensor(x, dtype), w, self.layout)
        if not self.return_effective_channel:
            return x_precoded
        return x_precoded, effective_channel(backend.as_tensor(h, dtype), w, self.layout)

    def _output_shapes(self, x_shape: Any, h_shape: Any, num_tx_ant: int) -> Any:
        """Check the inputs, and return the shape of `x_precoded` or those of both outputs."""
        layout = self.layout
        axes = {
            "batch": None,
            "num_tx": layout.num_tx,
            "num_streams_per_tx": layout.num_streams_per_tx,
            "num_ofdm_symbols": None,
            "fft_size": layout.fft_size,
        }
        check_shape("x", x_shape, axes)
        precoded = (*x_shape[:2], num_tx_ant, *x_shape[3:])
        if h_shape is not None:
            layout.check_channel(h_shape, num_tx_ant)
        if not self.return_effective_channel:
            return precoded
        if h_shape is None:
            raise ValueError("h must be given with return_effective_channel=True, got None.")
        if layout.intervals > 1 and h_shape[5] != x_shape[3]:
            raise ValueError(
                f"h must have the {x_shape[3]} OFDM symbols of x, as the precoder changes between "
                f"{layout.intervals} intervals, got {h_shape[5]}."
            )
        effective = (*h_shape[:4], layout.num_streams_per_tx, h_shape[5], len(layout.subcarriers))
        return precoded, effective

    def _specs(self, shapes: Any) -> Any:
        dtype = backend.COMPLEX[self.precision]
        if self.return_effective_channel:
            return tuple(keras.KerasTensor(shape, dtype) for shape in shapes)
        return keras.KerasTensor(shapes, dtype)

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            **self.layout.get_config(),
            "return_effective_channel": self.return_effective_channel,
            # The key is left out unless it is set, so that earlier releases can load the model.
            **({} if self.zero_forcing is None else {"zero_forcing": self.zero_forcing}),
        }


@serializable
class CodebookPrecoder(PrecodingLayer):
    """Precodes resource grids with the codewords that precoding matrix indicators (PMIs) name.

    This is the transmitter's part of :class:`LimitedFeedbackPrecoder`. A codebook with several
    ``intervals`` divides the OFDM symbols evenly among them. The axis ``num_subbands`` below then
    has ``intervals * num_subbands`` entries.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook that the PMIs refer to.
    resource_grid : :class:`~sionna.phy.ofdm.ResourceGrid`
        The OFDM resource grid.
    stream_management : :class:`~sionna.phy.mimo.StreamManagement`
        Says which transmitter serves which receiver, and with how many streams.
    subband_size : `None` (default) | `int`
        The number of effective subcarriers that share a precoder. The last subband may be shorter.
        `None` gives one wideband precoder.
    return_effective_channel : `bool`, (default `False`)
        Also returns the effective channel ``h_eff``.
    zero_forcing : `None` (default) | `bool`
        Matters only for a transmitter that serves several receivers. With `True` it sends
        ``W (W^H W + alpha I)^-1`` with unit-norm columns, where ``W`` holds the reported codewords.
        That lowers the interference, but gives up the constant envelope. With `False` it sends
        ``W``. `None` does the same, and warns once.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    x : [batch_size, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size], `complex`
        The resource grids to precode.
    pmi : [batch_size, num_rx, num_subbands, num_digits], `int32`
        The output of :class:`FeedbackDequantizer` or :class:`CodebookSearch`.
    h : `None` (default) | [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The channel. It is needed only for the effective channel.
    alpha : `None` (default) | `float` | [batch_size, num_tx] or its first axes, `float`
        The regularisation of ``zero_forcing``, by default 0.1 and at least 0.001. It may also have
        the symbol and subcarrier axes that ``RZFPrecoder`` takes, which are averaged.

    Output
    ------
    x_precoded : [batch_size, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The precoded resource grids. Each stream keeps its power.
    h_eff : [batch_size, num_rx, num_rx_ant, num_tx, num_streams_per_tx, num_ofdm_symbols, num_effective_subcarriers], `complex`
        The channel ``h`` times the precoders, without the nulled subcarriers. It is returned only
        with ``return_effective_channel=True``.

    Examples
    --------
    >>> import numpy as np
    >>> from sionna.phy.mimo import StreamManagement
    >>> from sionna.phy.ofdm import ResourceGrid
    >>> import sionna_cp as cp
    >>> grid, streams = ResourceGrid(14, 72, 30e3), StreamManagement(np.array([[1]]), 1)
    >>> precoder = cp.CodebookPrecoder(cp.CPCodebook(8, k=2), grid, streams)
    >>> x, pmi = np.ones((1, 1, 1, 14, 72), np.complex64), np.array([[[[3, 1]]]])
    >>> tuple(precoder(x, pmi).shape)
    (1, 1, 8, 14, 72)
    """  # noqa: E501

    def __init__(
        self,
        codebook: Codebook,
        resource_grid: Any,
        stream_management: Any,
        subband_size: int | None = None,
        return_effective_channel: bool = False,
        *,
        zero_forcing: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        codebook, layout = Layout.fitting(codebook, resource_grid, stream_management, subband_size)
        super().__init__(layout, return_effective_channel, zero_forcing, precision, **kwargs)
        self._use(codebook)
        self._per_link = layout.codewords_per_link(self.codebook.rank)

    def call(self, x: Tensor, pmi: Tensor, h: Tensor = None, alpha: Any = None) -> Any:
        self.compute_output_shape(x.shape, pmi.shape, None if h is None else h.shape)
        return self._apply_precoders(x, self.matrices(pmi), h, alpha)

    @backend.keeps_64_bits
    def matrices(self, pmi: Tensor) -> Tensor:
        """Return the precoders that the PMIs name, before any zero forcing.

        Their shape is [batch_size, num_tx, num_tx_ant, num_streams_per_tx, num_subbands].
        """
        layout = self.layout
        shape = (layout.num_rx, layout.num_precoders, layout.num_tx_per_rx, self._per_link)
        w = self.codebook.codewords(
            ops.reshape(pmi, (-1, *shape, self.codebook.num_digits)), self.precision
        )
        return by_transmitter(ops.transpose(w, (0, 1, 3, 4, 6, 5, 2)), layout)

    def compute_output_shape(self, x_shape: Any, pmi_shape: Any, h_shape: Any = None) -> Any:
        axes = {
            "batch": None,
            "num_rx": self.layout.num_rx,
            "num_subbands": self.layout.num_precoders,
            "num_digits": self.layout.num_tx_per_rx * self._per_link * self.codebook.num_digits,
        }
        check_shape("pmi", pmi_shape, axes)
        return self._output_shapes(x_shape, h_shape, self.codebook.num_ant)

    def compute_output_spec(self, x: Any, pmi: Any, h: Any = None, alpha: Any = None) -> Any:
        h_shape = None if h is None else h.shape
        return self._specs(self.compute_output_shape(x.shape, pmi.shape, h_shape))

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self._codebook_config()}


def by_transmitter(w: Tensor, layout: Layout) -> Tensor:
    """Regroup precoders from links to transmitters.

    `w` is [..., num_tx_ant, num_subbands], with its leading axes ordered by batch, link and stream.
    The result is [batch, num_tx, num_tx_ant, num_streams_per_tx, num_subbands].
    """
    w = ops.reshape(w, (-1, len(layout.links), layout.streams_per_link, *w.shape[-2:]))
    w = ops.take(w, layout.links_by_tx, axis=1)
    w = ops.reshape(w, (-1, layout.num_tx, layout.num_streams_per_tx, *w.shape[-2:]))
    return ops.swapaxes(w, 2, 3)


def precode(x: Tensor, w: Tensor, layout: Layout) -> Tensor:
    """Return `x_precoded` for `w` [batch, num_tx, num_tx_ant, num_streams_per_tx, num_subbands]."""
    w = ops.take(w, layout.precoder_of(x.shape[3]), axis=-1)
    return sum(w[:, :, :, i] * x[:, :, None, i] for i in range(layout.num_streams_per_tx))


def effective_channel(h: Tensor, w: Tensor, layout: Layout) -> Tensor:
    """Return `h_eff` for Sionna's `h`, and `w` as in `precode`."""
    w = ops.take(w, layout.precoder_of(h.shape[5])[:, layout.subcarriers], axis=-1)
    if len(layout.subcarriers) < layout.fft_size:
        h = ops.take(h, layout.subcarriers, axis=-1)
    # Loop over the streams, because eager TensorFlow cannot broadcast over this many axes at once.
    streams = (w[:, None, None, :, :, i] for i in range(layout.num_streams_per_tx))
    return ops.stack([ops.sum(h * column, axis=4) for column in streams], axis=4)
