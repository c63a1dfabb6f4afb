"""Search, feedback and precoding in one layer, called as Sionna's `RZFPrecoder` is."""

from typing import Any

from sionna_cp.backend import Tensor
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.layers.base import serializable
from sionna_cp.layers.coded import decoded, encoded
from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import CodebookPrecoder, PrecodingLayer
from sionna_cp.layers.search import CodebookSearch


class _FeedbackLoop(PrecodingLayer):
    """The four layers in a row, or a codec's two ends."""

    codebook: Codebook | FeedbackCodec

    def _connect(self, codebook: Codebook) -> None:
        grid = self.layout.get_config()
        self.codebook = codebook
        self.search = CodebookSearch(codebook, **grid, precision=self.precision)
        self.quantizer = FeedbackQuantizer(codebook, precision=self.precision)
        self.dequantizer = FeedbackDequantizer(
            codebook, self.layout.num_subbands, precision=self.precision
        )
        self.precoder = CodebookPrecoder(
            codebook,
            **grid,
            return_effective_channel=self.return_effective_channel,
            zero_forcing=self.zero_forcing,
            precision=self.precision,
        )

    def call(
        self, x: Tensor, h: Tensor, no: Any = None, alpha: Any = None, state: Tensor = None
    ) -> Any:
        self.compute_output_shape(x.shape, h.shape)
        if isinstance(self.codebook, FeedbackCodec):
            if state is not None:
                raise ValueError("state must be None for a FeedbackCodec, which has none.")
            bits = encoded(self.codebook, h, no, self.layout, self.precision)
            w = decoded(self.codebook, bits, self.layout, self.precision)
            return self._send(x, w, h, alpha)
        pmi = self.dequantizer(self.quantizer(self.search(h, no, state=state)), state=state)
        return self._with_state(
            self.precoder(x, pmi, h, alpha=alpha if self.zero_forcing else None), pmi
        )

    def _with_state(self, outputs: Any, pmi: Any) -> Any:
        if not self.codebook.has_state:
            return outputs
        return (*outputs, pmi) if self.return_effective_channel else (outputs, pmi)

    def compute_output_shape(self, x_shape: Any, h_shape: Any, no_shape: Any = None) -> Any:
        self.layout.check_channel(h_shape, self.codebook.num_ant if self.built else None)
        return self._output_shapes(x_shape, h_shape, h_shape[4])

    def compute_output_spec(
        self, x: Any, h: Any, no: Any = None, alpha: Any = None, state: Any = None
    ) -> Any:
        specs = self._specs(self.compute_output_shape(x.shape, h.shape))
        has_state = self.codebook.has_state
        return self._with_state(specs, self.search.compute_output_spec(h) if has_state else None)


@serializable
class LimitedFeedbackPrecoder(_FeedbackLoop):
    """Chooses PMIs from `h`, sends them as bits, and precodes `x` with them.

    The arguments and `no` are those of `CodebookSearch`; `zero_forcing`, `x`, `h`, the keyword
    `alpha` and the outputs are those of `CodebookPrecoder`. Gradients reach `x` and `h`, with the
    choice held fixed.

    With tracking it also takes the keyword `state`, and returns the next one last.

    `codebook` may also be a `FeedbackCodec`, whose `encode` gets the first OFDM symbol of `h`. The
    layer then has no inner layers, does not train the codec's models, and cannot be saved.
    """

    def __init__(
        self,
        codebook: Codebook | FeedbackCodec,
        resource_grid: Any,
        stream_management: Any,
        subband_size: int | None = None,
        return_effective_channel: bool = False,
        *,
        zero_forcing: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        grid = resource_grid, stream_management, subband_size
        if isinstance(codebook, FeedbackCodec):
            layout = Layout(*grid)
        else:
            codebook, layout = Layout.fitting(codebook, *grid)
        super().__init__(layout, return_effective_channel, zero_forcing, precision, **kwargs)
        if isinstance(codebook, Codebook):
            self._connect(codebook)
        elif codebook.rank != layout.streams_per_link:
            raise ValueError(
                "stream_management must give a receiver as many streams as the codec's "
                f"rank = {codebook.rank}, got {layout.streams_per_link}."
            )
        self.codebook = codebook

    def initial_state(self, batch_size: Any) -> Tensor:
        """Return the `state` before the first report."""
        if isinstance(self.codebook, FeedbackCodec):
            raise ValueError("A FeedbackCodec has no state.")
        return self.search.initial_state(batch_size)

    def get_config(self) -> dict[str, Any]:
        if isinstance(self.codebook, FeedbackCodec):
            raise ValueError(
                "A layer with a FeedbackCodec cannot be saved, as it holds your functions. Save "
                "the codec's own models, and build the layer again."
            )
        return {**super().get_config(), "codebook": self.codebook.to_dict()}


@serializable
class CPPrecoder(_FeedbackLoop):
    """A `LimitedFeedbackPrecoder` with `CPCodebook(num_tx_ant, k)`.

    It reads `num_tx_ant` from the first `h`, and has its `codebook` from then on.
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        k: int,
        subband_size: int | None = None,
        return_effective_channel: bool = False,
        *,
        zero_forcing: bool | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        layout = Layout(resource_grid, stream_management, subband_size)
        super().__init__(layout, return_effective_channel, zero_forcing, precision, **kwargs)
        self.k = check_int("k", k, 1)

    def build(self, x_shape: Any, h_shape: Any) -> None:  # type: ignore[override]
        self.layout.check_channel(h_shape, None)
        self._connect(CPCodebook(h_shape[4], self.k))

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "k": self.k}
