"""The layers that pack PMIs into feedback bits at the receiver, and unpack them again."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook, as_codebook
from sionna_cp.layers.base import check_shape, keras, serializable
from sionna_cp.layers.weights import CodebookLayer


@serializable
class FeedbackQuantizer(CodebookLayer):
    """Packs precoding matrix indicators (PMIs) into feedback bits, at the receiver.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook that the PMIs refer to.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    pmi : [batch_size, num_rx, num_subbands, num_digits], `int32`
        The output of :class:`CodebookSearch`. Digits that all subbands share, such as Type-I's i1,
        are read from the first subband.

    Output
    ------
    bits : [batch_size, num_rx, num_bits], `float`
        Zeros and ones. With a rank-1 codebook and several streams, the streams' reports follow
        each other. Type-II and eType-II reports vary in length, so zeros fill each up to the
        longest, and :meth:`lengths` counts the bits that are really sent.

    Examples
    --------
    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> quantizer = cp.FeedbackQuantizer(cp.CPCodebook(4, k=2))
    >>> np.array(quantizer(np.array([[[[3, 1]]]])))  # 3 x 5 + 1 = 16
    array([[[1., 0., 0., 0., 0.]]], dtype=float32)
    """

    def __init__(self, codebook: Codebook, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision, **kwargs)
        self._use(as_codebook(codebook))

    def call(self, pmi: Tensor) -> Tensor:
        _, num_rx, num_bits = self.compute_output_shape(pmi.shape)
        codebook = self.codebook.for_subbands(self._num_subbands(pmi.shape))
        codebook.check_digits(pmi)
        bits = codebook.pack_report(_by_report(pmi, codebook.num_digits))
        bits = ops.reshape(bits, (ops.shape(pmi)[0], num_rx, num_bits))
        return ops.cast(bits, backend.REAL[self.precision])

    def lengths(self, pmi: Tensor) -> Tensor:
        """Return the number of bits that each receiver sends, int32 [batch_size, num_rx]."""
        num_rx = self.compute_output_shape(pmi.shape)[1]
        codebook = self.codebook.for_subbands(self._num_subbands(pmi.shape))
        each = codebook.report_lengths(_by_report(pmi, codebook.num_digits))
        return ops.sum(
            ops.reshape(each, (-1, num_rx, pmi.shape[3] // codebook.num_digits)), axis=-1
        )

    def compute_output_shape(self, pmi_shape: Any) -> tuple[Any, ...]:
        axes = dict.fromkeys(["batch", "num_rx", "num_subbands", "num_digits"])
        check_shape("pmi", pmi_shape, axes)
        num_subbands = self._num_subbands(pmi_shape)
        codebook = self.codebook.for_subbands(num_subbands)
        count = _count_codewords("pmi", pmi_shape, codebook.num_digits, "digits")
        return (*pmi_shape[:2], count * codebook.report_bits(num_subbands))

    def _num_subbands(self, pmi_shape: Any) -> int:
        if pmi_shape[2] % self.codebook.intervals:
            raise ValueError(
                f"pmi must list the subbands of {self.codebook.intervals} intervals on axis 2, "
                f"got shape {tuple(pmi_shape)}."
            )
        return int(pmi_shape[2] // self.codebook.intervals)

    def compute_output_spec(self, pmi: Any) -> Any:
        return keras.KerasTensor(self.compute_output_shape(pmi.shape), backend.REAL[self.precision])

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self._codebook_config()}


@serializable
class FeedbackDequantizer(CodebookLayer):
    """Unpacks feedback bits into precoding matrix indicators (PMIs), at the transmitter.

    Every pattern of bits gives a valid PMI, so the bits may have passed through a noisy channel.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook that the bits refer to.
    num_subbands : `int`, (default 1)
        The number of subbands in a report, as given by :attr:`CodebookSearch.num_subbands`.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    bits : [batch_size, num_rx, num_bits], `float`
        The received bits. Values above 0.5 are ones.
    state : `None` (default) | [batch_size, num_rx, num_subbands, num_digits], `int32`
        Needed only with a tracking codebook, as a keyword. It is this layer's last output, or
        zeros before the first report.

    Output
    ------
    pmi : [batch_size, num_rx, num_subbands, num_digits], `int32`
        The input of :class:`CodebookPrecoder`. With several ``intervals``, the third axis lists
        the subbands of each in turn.

    Examples
    --------
    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> dequantizer = cp.FeedbackDequantizer(cp.CPCodebook(4, k=2))
    >>> np.array(dequantizer(np.array([[[1.0, 0, 0, 0, 0]]]))).tolist()
    [[[[3, 1]]]]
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
        self._use(as_codebook(codebook).for_subbands(self.num_subbands))

    def call(self, bits: Tensor, state: Tensor = None) -> Tensor:
        codebook, shape = self.codebook, self.compute_output_shape(bits.shape)
        state = codebook.checked_state(state, shape)
        last = None if state is None else _by_report(state, codebook.num_digits)
        batch, count = ops.shape(bits)[0], shape[3] // codebook.num_digits
        ones = ops.cast(ops.cast(bits, "float32") > 0.5, "int32")
        reports = ops.reshape(ones, (batch * shape[1] * count, bits.shape[2] // count))
        pmi = codebook.unpack_report(reports, self.num_subbands, last)
        pmi = ops.reshape(pmi, (-1, count, shape[2], codebook.num_digits))
        return ops.reshape(ops.swapaxes(pmi, 1, 2), (batch, *shape[1:]))

    def compute_output_shape(self, bits_shape: Any) -> tuple[Any, ...]:
        check_shape("bits", bits_shape, dict.fromkeys(["batch", "num_rx", "num_bits"]))
        each = self.codebook.report_bits(self.num_subbands)
        unit = f"bits with num_subbands = {self.num_subbands}"
        count = _count_codewords("bits", bits_shape, each, unit) if each else 1
        precoders = self.codebook.intervals * self.num_subbands
        return (*bits_shape[:2], precoders, count * self.codebook.num_digits)

    def compute_output_spec(self, bits: Any, state: Any = None) -> Any:
        return keras.KerasTensor(self.compute_output_shape(bits.shape), "int32")

    def get_config(self) -> dict[str, Any]:
        own = {**self._codebook_config(), "num_subbands": self.num_subbands}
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
