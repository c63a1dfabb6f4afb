"""Reports whose fields vary in width, in tensors that do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops


class Field(NamedTuple):
    """Numbers that are sent one after another, most significant bit first."""

    #: int32 [batch, count]
    values: Tensor
    widest: int
    #: The bits of each, [batch, count], if not always the widest. At 0, nothing is sent.
    widths: Tensor = None

    def sent_widths(self) -> Tensor:
        return ops.zeros_like(self.values) + (self.widest if self.widths is None else self.widths)


def length_of(fields: Sequence[Field]) -> Tensor:
    """Return the bits of each report, [batch]."""
    return sum(ops.sum(field.sent_widths(), axis=1) for field in fields)


def join(fields: Sequence[Field], size: int) -> Tensor:
    """Return the reports as int32 bits [batch, size], with zeros after each one's end."""
    bits, sent = [], []
    for field in (field for field in fields if field.widest * field.values.shape[1]):
        places, shape = np.arange(field.widest)[::-1], (-1, field.widest * field.values.shape[1])
        bits.append(
            ops.reshape(field.values[..., None] // backend.like(2**places, field.values) % 2, shape)
        )
        sent.append(
            ops.reshape(field.sent_widths()[..., None] > backend.like(places, field.values), shape)
        )
    all_bits, is_sent = ops.concatenate(bits, axis=1), ops.concatenate(sent, axis=1)
    position = ops.arange(all_bits.shape[1], dtype="int32")
    order = ops.argsort(ops.where(is_sent, position, position + all_bits.shape[1]), axis=1)
    return ops.take_along_axis(ops.where(is_sent, all_bits, 0), order[:, :size], axis=1)


class Reader:
    """Reads int32 bits [batch, size] from the start. Beyond the end there are zeros."""

    def __init__(self, bits: Tensor) -> None:
        self._position = ops.zeros_like(bits[:, :1])
        self._bits = ops.concatenate([bits, self._position], axis=1)

    def read(self, count: int, widest: int, widths: Tensor = None) -> Tensor:
        """Return the next numbers [batch, count]. The widths are as in `Field`."""
        field = Field(self._position * ops.zeros(count, "int32"), widest, widths)
        if not count * widest:
            return field.values
        widths, places = field.sent_widths(), ops.arange(widest, dtype="int32")
        ends = self._position + ops.cumsum(widths, axis=1)
        self._position, zero = ends[:, -1:], self._bits.shape[1] - 1
        wanted = ops.where(places < widths[..., None], ends[..., None] - 1 - places, zero)
        flat = ops.reshape(ops.minimum(wanted, zero), (-1, count * widest))
        bits = ops.reshape(ops.take_along_axis(self._bits, flat, axis=1), (-1, count, widest))
        return ops.sum(bits * backend.like(2 ** np.arange(widest), bits), axis=-1)

    def read_digit(self, radix: int, count: int = 1) -> Tensor:
        """Return digits [batch, count]. One that an error pushed out of range wraps around."""
        return self.read(count, (radix - 1).bit_length()) % radix
