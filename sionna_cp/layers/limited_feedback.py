"""Search, feedback and precoding in one layer, called as Sionna's `RZFPrecoder` is."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int, check_real
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.layers.base import serializable
from sionna_cp.layers.coded import decoded, encoded
from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import CodebookPrecoder, PrecodingLayer, by_transmitter
from sionna_cp.layers.search import (
    CodebookSearch,
    by_link_and_subband,
    noise_of_links,
    pmis_of_links,
)
from sionna_cp.search.softmax import SoftChoice


class _FeedbackLoop(PrecodingLayer):
    """Chains the search, quantiser, dequantiser and precoder, or a codec's encoder and decoder."""

    def __init__(self, *args: Any, temperature: float | None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.temperature = (
            None if temperature is None else check_real("temperature", temperature, 1e-6)
        )

    def _connect(self, codebook: Codebook) -> None:
        grid, subbands = self.layout.get_config(), self.layout.num_subbands
        self._use(codebook)
        self.search = CodebookSearch(codebook, **grid, precision=self.precision)
        self.quantizer = FeedbackQuantizer(codebook, precision=self.precision)
        self.dequantizer = FeedbackDequantizer(codebook, subbands, precision=self.precision)
        self.precoder = CodebookPrecoder(
            codebook,
            **grid,
            return_effective_channel=self.return_effective_channel,
            zero_forcing=self.zero_forcing,
            precision=self.precision,
        )
        if self.temperature is not None:
            self._soft_choice = SoftChoice(codebook, self.layout.num_precoders)

    @property
    def num_bits(self) -> int:
        """The feedback bits that each receiver sends in a call, for all its subbands and streams.

        Type-II and eType-II reports vary in length, and this is their maximum. The actual lengths
        are ``layer.quantizer.lengths(layer.search(h))``.
        """
        if not hasattr(self, "codebook"):
            raise ValueError("num_bits is known after the first call, which shows num_tx_ant.")
        if isinstance(self.codebook, FeedbackCodec):
            return int(self.codebook.num_bits * self.layout.num_tx_per_rx)
        return self.search.num_bits

    def call(
        self,
        x: Tensor,
        h: Tensor,
        no: Any = None,
        alpha: Any = None,
        state: Tensor = None,
        h_hat: Tensor = None,
    ) -> Any:
        self.compute_output_shape(x.shape, h.shape, None, None if h_hat is None else h_hat.shape)
        h_hat = h if h_hat is None else h_hat
        if isinstance(self.codebook, FeedbackCodec):
            if state is not None:
                raise ValueError("state must be None for a FeedbackCodec, which has none.")
            bits = encoded(self.codebook, h_hat, no, self.layout, self.precision)
            w = decoded(self.codebook, bits, self.layout, self.precision)
            return self._apply_precoders(x, w, h, alpha)
        pmi = self.dequantizer(self.quantizer(self.search(h_hat, no, state=state)), state=state)
        w = self.precoder.matrices(pmi)
        if self.temperature is not None:
            w = backend.straight_through(
                w, self._soft_precoders(h_hat, h, no, pmi, self.temperature)
            )
        return self._with_state(self._apply_precoders(x, w, h, alpha), pmi)

    def _soft_precoders(
        self, h_hat: Tensor, h: Tensor, no: Any, pmi: Tensor, temperature: float
    ) -> Tensor:
        layout, dtype = self.layout, backend.COMPLEX[self.precision]
        w = self._soft_choice(
            [by_link_and_subband(backend.as_tensor(x, dtype), layout) for x in (h_hat, h)],
            [layout.element_counts(x.shape[5]) for x in (h_hat, h)],
            noise_of_links(no, h, layout, self.precision),
            pmis_of_links(pmi, layout),
            temperature,
        )
        return by_transmitter(ops.transpose(w, (0, 3, 2, 1)), layout)

    def _with_state(self, outputs: Any, pmi: Any) -> Any:
        if not self.codebook.has_state:
            return outputs
        return (*outputs, pmi) if self.return_effective_channel else (outputs, pmi)

    def compute_output_shape(
        self, x_shape: Any, h_shape: Any, no_shape: Any = None, h_hat_shape: Any = None
    ) -> Any:
        self.layout.check_channel(h_shape, self.codebook.num_ant if self.built else None)
        if h_hat_shape is not None:
            sizes = {"batch": h_shape[0], "num_rx_ant": h_shape[2]}
            self.layout.check_csi("h_hat", h_hat_shape, h_shape[4], **sizes)
        return self._output_shapes(x_shape, h_shape, h_shape[4])

    def compute_output_spec(
        self,
        x: Any,
        h: Any,
        no: Any = None,
        alpha: Any = None,
        state: Any = None,
        h_hat: Any = None,
    ) -> Any:
        h_hat_shape = None if h_hat is None else h_hat.shape
        specs = self._specs(self.compute_output_shape(x.shape, h.shape, None, h_hat_shape))
        has_state = self.codebook.has_state
        return self._with_state(specs, self.search.compute_output_spec(h) if has_state else None)

    def get_config(self) -> dict[str, Any]:
        # The key is left out unless it is set, so that earlier releases can load the model.
        own = {} if self.temperature is None else {"temperature": self.temperature}
        return {**super().get_config(), **own}


@serializable
class LimitedFeedbackPrecoder(_FeedbackLoop):
    """Precodes resource grids from limited feedback, in the place of Sionna's ``RZFPrecoder``.

    In one call, each receiver searches the codebook for the best precoding matrix indicator (PMI)
    of each subband, the PMIs are packed into :attr:`num_bits` feedback bits and unpacked again,
    and the transmitter precodes with the codewords that they name. To put bit errors between the
    two ends, use the four separate layers, starting from :class:`CodebookSearch`.

    Gradients reach ``x``, ``h`` and the weights of a trainable codebook or codec, with the choice
    of codeword held fixed unless ``temperature`` is set. The layer runs eagerly, in
    ``tf.function`` and under XLA, and is saved with a Keras model.

    Parameters
    ----------
    codebook : :class:`Codebook` | :class:`FeedbackCodec`
        The codebook that both ends share. Its rank is either 1, which gives a report for each
        stream, or the number of streams to a receiver. A codec encodes the first OFDM symbol, or
        all of them if it has ``history``. With several ``intervals``, the OFDM symbols of ``x``,
        ``h`` and ``h_hat`` are each divided evenly among them, so they stand for the same time.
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
    temperature : `None` (default) | `float`
        Lets gradients pass through the choice of codeword, to ``h_hat`` and to a network that
        produces it. The outputs stay those of the hard choice. Their gradient is that of the mean
        codeword under ``softmax(score / temperature)``. A single stream's score is the share of
        the channel's power that the codeword collects, from 0 to 1, and 0.05 is a good start. That
        of several streams is their rate in nats. It needs a codebook whose codewords can be listed.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    x : [batch_size, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size], `complex`
        The resource grids to precode.
    h : [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The channel that the data meet, from which the effective channel is computed. The receiver
        also searches it, unless ``h_hat`` is given.
    no : `None` (default) | `float` | [batch_size, num_rx, num_rx_ant] or its first axes, `float`
        The noise variance at a total transmit power of 1. If your model sends power 1 on each of
        s streams, pass ``no / s``. It matters only with several streams to a receiver, which are
        otherwise chosen for a high SNR.
    h_hat : `None` (default) | shaped like ``h``, `complex`
        The channel state information (CSI) that the receiver searches, such as an estimated or an
        outdated channel. Pass it as a keyword. It may have any number of OFDM symbols. Its last
        axis may also hold only the effective subcarriers, as Sionna's estimators return it.
    alpha : `None` (default) | `float` | [batch_size, num_tx] or its first axes, `float`
        The regularisation of ``zero_forcing``, by default 0.1 and at least 0.001. It may also have
        the symbol and subcarrier axes that ``RZFPrecoder`` takes, which are averaged.
    state : `None` (default) | [batch_size, num_rx, num_subbands, num_digits], `int32`
        Needed only with a tracking codebook, as a keyword. It is the state that the last call
        returned, or :meth:`initial_state` before the first report.

    Output
    ------
    x_precoded : [batch_size, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The precoded resource grids. Each stream keeps its power.
    h_eff : [batch_size, num_rx, num_rx_ant, num_tx, num_streams_per_tx, num_ofdm_symbols, num_effective_subcarriers], `complex`
        The channel ``h`` times the precoders, without the nulled subcarriers. It is returned only
        with ``return_effective_channel=True``.
    state : [batch_size, num_rx, num_subbands, num_digits], `int32`
        The next call's ``state``. It is returned only with a tracking codebook.

    Examples
    --------
    >>> import numpy as np
    >>> from sionna.phy.mimo import StreamManagement
    >>> from sionna.phy.ofdm import ResourceGrid
    >>> import sionna_cp as cp
    >>> grid, streams = ResourceGrid(14, 72, 30e3), StreamManagement(np.array([[1]]), 1)
    >>> codebook = cp.CPCodebook.for_panel(4, bits=6)  # 4 columns x 2 polarisations
    >>> precoder = cp.LimitedFeedbackPrecoder(codebook, grid, streams, return_effective_channel=True)
    >>> x = np.ones((3, 1, 1, 14, 72), np.complex64)
    >>> h = np.ones((3, 1, 2, 1, 8, 14, 72), np.complex64)
    >>> x_precoded, h_eff = precoder(x, h, h_hat=h[..., :1, :])
    >>> tuple(x_precoded.shape), tuple(h_eff.shape), precoder.num_bits
    ((3, 1, 8, 14, 72), (3, 1, 2, 1, 1, 14, 72), 6)
    """  # noqa: E501

    def __init__(
        self,
        codebook: Codebook | FeedbackCodec,
        resource_grid: Any,
        stream_management: Any,
        subband_size: int | None = None,
        return_effective_channel: bool = False,
        *,
        zero_forcing: bool | None = None,
        temperature: float | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        grid = resource_grid, stream_management, subband_size
        if isinstance(codebook, FeedbackCodec):
            layout = Layout(*grid, intervals=codebook.intervals)
        else:
            codebook, layout = Layout.fitting(codebook, *grid)
        super().__init__(
            layout,
            return_effective_channel,
            zero_forcing,
            precision,
            temperature=temperature,
            **kwargs,
        )
        if isinstance(codebook, Codebook):
            self._connect(codebook)
            return
        if temperature is not None:
            raise ValueError(
                "temperature applies only to a Codebook. A FeedbackCodec passes gradients with "
                "trainable=True, through a straight-through quantiser of its own."
            )
        if codebook.rank != layout.streams_per_link:
            raise ValueError(
                "stream_management must give a receiver as many streams as the codec's "
                f"rank = {codebook.rank}, got {layout.streams_per_link}."
            )
        self._use(codebook)

    def initial_state(self, batch_size: Any) -> Tensor:
        """Return the ``state`` before the first report of a tracking codebook."""
        if isinstance(self.codebook, FeedbackCodec):
            raise ValueError("A FeedbackCodec has no state.")
        return self.search.initial_state(batch_size)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self._codebook_config()}


@serializable
class CPPrecoder(_FeedbackLoop):
    """A :class:`LimitedFeedbackPrecoder` with the paper's character-polynomial (CP) codebook.

    The layer reads the number of transmit antennas from the first ``h``, and from then on has the
    ``codebook`` ``CPCodebook(num_tx_ant, k)``. That code assumes nothing about the array. On a
    calibrated panel, :meth:`CPCodebook.for_panel` gains more for the same bits.

    Parameters
    ----------
    resource_grid : :class:`~sionna.phy.ofdm.ResourceGrid`
        The OFDM resource grid.
    stream_management : :class:`~sionna.phy.mimo.StreamManagement`
        Says which transmitter serves which receiver, and with how many streams.
    k : `int`
        The degree of the polynomials, from 1 to ``num_tx_ant``. Each subband and stream takes
        about ``k log2(num_tx_ant)`` feedback bits.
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
    temperature : `None` (default) | `float`
        Lets gradients pass through the choice of codeword, to ``h_hat`` and to a network that
        produces it. The outputs stay those of the hard choice. Their gradient is that of the mean
        codeword under ``softmax(score / temperature)``. A single stream's score is the share of
        the channel's power that the codeword collects, from 0 to 1, and 0.05 is a good start. That
        of several streams is their rate in nats. It needs a codebook whose codewords can be listed.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    x : [batch_size, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size], `complex`
        The resource grids to precode.
    h : [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size], `complex`
        The channel that the data meet, from which the effective channel is computed. The receiver
        also searches it, unless ``h_hat`` is given.
    no : `None` (default) | `float` | [batch_size, num_rx, num_rx_ant] or its first axes, `float`
        The noise variance at a total transmit power of 1. If your model sends power 1 on each of
        s streams, pass ``no / s``. It matters only with several streams to a receiver, which are
        otherwise chosen for a high SNR.
    h_hat : `None` (default) | shaped like ``h``, `complex`
        The channel state information (CSI) that the receiver searches, such as an estimated or an
        outdated channel. Pass it as a keyword. It may have any number of OFDM symbols. Its last
        axis may also hold only the effective subcarriers, as Sionna's estimators return it.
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
    >>> precoder = cp.CPPrecoder(grid, streams, k=2)
    >>> x = np.ones((3, 1, 1, 14, 72), np.complex64)
    >>> h = np.ones((3, 1, 2, 1, 8, 14, 72), np.complex64)
    >>> tuple(precoder(x, h).shape), precoder.num_bits
    ((3, 1, 8, 14, 72), 7)
    """  # noqa: E501

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        k: int,
        subband_size: int | None = None,
        return_effective_channel: bool = False,
        *,
        zero_forcing: bool | None = None,
        temperature: float | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        layout = Layout(resource_grid, stream_management, subband_size)
        super().__init__(
            layout,
            return_effective_channel,
            zero_forcing,
            precision,
            temperature=temperature,
            **kwargs,
        )
        self.k = check_int("k", k, 1)

    def build(self, x_shape: Any, h_shape: Any) -> None:  # type: ignore[override]
        self.layout.check_channel(h_shape, None)
        self._connect(CPCodebook(h_shape[4], self.k))

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "k": self.k}
