"""The two ends of the feedback link."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook, as_codebook
from sionna_cp.layers.base import PrecisionLayer, check_shape, keras, serializable


@serializable
class FeedbackQuantizer(PrecisionLayer):
    """Turns PMIs into feedback bits.

    Input:
        pmi: [batch, num_rx, num_subbands, num_digits], integers. Digits that the subbands share
            (Type-I's i1) are read from the first subband.

    Output:
        bits: [batch, num_rx, num_bits], floats 0 and 1. Several codewords give one report each.
            Where lengths vary, each has room for the longest, and zeros follow a shorter one.
    """

    def __init__(self, codebook: Codebook, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision, **kwargs)
        self.codebook = as_codebook(codebook)

    def call(self, pmi: Tensor) -> Tensor:
        _, num_rx, num_bits = self.compute_output_shape(pmi.shape)
        codebook = self.codebook.for_subbands(pmi.shape[2])
        codebook.check_digits(pmi)
        bits = codebook.pack_report(_by_report(pmi, codebook.num_digits))
        bits = ops.reshape(bits, (ops.shape(pmi)[0], num_rx, num_bits))
        return ops.cast(bits, backend.REAL[self.precision])

    def lengths(self, pmi: Tensor) -> Tensor:
        """Return the bits that are really sent, int32 [batch, num_rx]."""
        num_rx = self.compute_output_shape(pmi.shape)[1]
        codebook = self.codebook.for_subbands(pmi.shape[2])
        each = codebook.report_lengths(_by_report(pmi, codebook.num_digits))
        return ops.sum(
            ops.reshape(each, (-1, num_rx, pmi.shape[3] // codebook.num_digits)), axis=-1
        )

    def compute_output_shape(self, pmi_shape: Any) -> tuple[Any, ...]:
        axes = dict.fromkeys(["batch", "num_rx", "num_subbands", "num_digits"])
        check_shape("pmi", pmi_shape, axes)
        codebook = self.codebook.for_subbands(pmi_shape[2])
        count = _count_codewords("pmi", pmi_shape, codebook.num_digits, "digits")
        return (*pmi_shape[:2], count * codebook.report_bits(pmi_shape[2]))

    def compute_output_spec(self, pmi: Any) -> Any:
        return keras.KerasTensor(self.compute_output_shape(pmi.shape), backend.REAL[self.precision])

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "codebook": self.codebook.to_dict()}


@serializable
class FeedbackDequantizer(PrecisionLayer):
    """Turns feedback bits into PMIs. Every pattern of bits gives a valid PMI.

    Input:
        bits: [batch, num_rx, num_bits]. Values above 0.5 are ones.
        state: A keyword, with tracking alone: this layer's last `pmi`, or zeros at first.

    Output:
        pmi: [batch, num_rx, num_subbands, num_digits], int32.
    """

    def __init__(
        self,
        codebook: Codebook,
        num_subbands: int = 1,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.num_subbands = check_int("num_subbands", num_subbands, 1)
        self.codebook = as_codebook(codebook).for_subbands(self.num_subbands)

    def call(self, bits: Tensor, state: Tensor = None) -> Tensor:
        codebook, shape = self.codebook, self.compute_output_shape(bits.shape)
        state = codebook.checked_state(state, shape)
        last = None if state is None else _by_report(state, codebook.num_digits)
        batch, count = ops.shape(bits)[0], shape[3] // codebook.num_digits
        ones = ops.cast(ops.cast(bits, "float32") > 0.5, "int32")
        reports = ops.reshape(ones, (batch * shape[1] * count, bits.shape[2] // count))
        pmi = codebook.unpack_report(reports, self.num_subbands, last)
        pmi = ops.reshape(pmi, (-1, count, self.num_subbands, codebook.num_digits))
        return ops.reshape(ops.swapaxes(pmi, 1, 2), (batch, *shape[1:]))

    def compute_output_shape(self, bits_shape: Any) -> tuple[Any, ...]:
        check_shape("bits", bits_shape, dict.fromkeys(["batch", "num_rx", "num_bits"]))
        each = self.codebook.report_bits(self.num_subbands)
        unit = f"bits with num_subbands = {self.num_subbands}"
        count = _count_codewords("bits", bits_shape, each, unit) if each else 1
        return (*bits_shape[:2], self.num_subbands, count * self.codebook.num_digits)

    def compute_output_spec(self, bits: Any, state: Any = None) -> Any:
        return keras.KerasTensor(self.compute_output_shape(bits.shape), "int32")

    def get_config(self) -> dict[str, Any]:
        own = {"codebook": self.codebook.to_dict(), "num_subbands": self.num_subbands}
        return {**super().get_config(), **own}


def _by_report(pmi: Tensor, num_digits: int) -> Tensor:
    """Map a layer's PMIs to int32 [reports, num_subbands, num_digits]."""
    num_subbands, count = pmi.shape[2], pmi.shape[3] // num_digits
    apart = ops.reshape(ops.cast(pmi, "int32"), (-1, num_subbands, count, num_digits))
    return ops.reshape(ops.swapaxes(apart, 1, 2), (-1, num_subbands, num_digits))


def _count_codewords(name: str, shape: Any, each: int, unit: str) -> int:
    if shape[-1] == 0 or shape[-1] % each:
        raise ValueError(
            f"{name} must have {each} {unit} for each stream on its last axis, "
            f"got shape {tuple(shape)}."
        )
    return int(shape[-1] // each)
