"""Packing and reading of reports with variable-width fields, in tensors of a fixed size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops


class Field(NamedTuple):
    """A sequence of integers that are sent one after another, most significant bit first."""

    #: The integers, int32 [batch, count].
    values: Tensor
    #: The largest width of an integer in bits.
    widest: int
    #: The width of each integer, [batch, count], or None for `widest`. Width 0 sends nothing.
    widths: Tensor = None

    def sent_widths(self) -> Tensor:
        return ops.zeros_like(self.values) + (self.widest if self.widths is None else self.widths)


def length_of(fields: Sequence[Field]) -> Tensor:
    """Return the length of each report in bits, [batch]."""
    return sum(ops.sum(field.sent_widths(), axis=1) for field in fields)


def join(fields: Sequence[Field], size: int) -> Tensor:
    """Concatenate the fields into int32 bits [batch, size], padded with zeros."""
    bits, sent = [], []
    for field in (field for field in fields if field.widest * field.values.shape[1]):
        bit_positions, shape = (
            np.arange(field.widest)[::-1],
            (-1, field.widest * field.values.shape[1]),
        )
        bits.append(
            ops.reshape(
                field.values[..., None] // backend.like(2**bit_positions, field.values) % 2, shape
            )
        )
        sent.append(
            ops.reshape(
                field.sent_widths()[..., None] > backend.like(bit_positions, field.values), shape
            )
        )
    all_bits, is_sent = ops.concatenate(bits, axis=1), ops.concatenate(sent, axis=1)
    position = ops.arange(all_bits.shape[1], dtype="int32")
    order = ops.argsort(ops.where(is_sent, position, position + all_bits.shape[1]), axis=1)
    return ops.take_along_axis(ops.where(is_sent, all_bits, 0), order[:, :size], axis=1)


class Reader:
    """Reads fields in turn from int32 bits [batch, size]. Reading past the end gives zeros."""

    def __init__(self, bits: Tensor) -> None:
        self._position = ops.zeros_like(bits[:, :1])
        self._bits = ops.concatenate([bits, self._position], axis=1)

    def read(self, count: int, widest: int, widths: Tensor = None) -> Tensor:
        """Return the next integers [batch, count]. `widest` and `widths` are those of `Field`."""
        field = Field(self._position * ops.zeros(count, "int32"), widest, widths)
        if not count * widest:
            return field.values
        widths, bit_positions = field.sent_widths(), ops.arange(widest, dtype="int32")
        ends = self._position + ops.cumsum(widths, axis=1)
        self._position, zero = ends[:, -1:], self._bits.shape[1] - 1
        wanted = ops.where(
            bit_positions < widths[..., None], ends[..., None] - 1 - bit_positions, zero
        )
        flat = ops.reshape(ops.minimum(wanted, zero), (-1, count * widest))
        bits = ops.reshape(ops.take_along_axis(self._bits, flat, axis=1), (-1, count, widest))
        return ops.sum(bits * backend.like(2 ** np.arange(widest), bits), axis=-1)

    def read_digit(self, radix: int, count: int = 1) -> Tensor:
        """Return the next digits [batch, count]. A value outside range(radix) wraps around."""
        return self.read(count, (radix - 1).bit_length()) % radix
