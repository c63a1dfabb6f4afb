"""The conversion between PMIs and feedback bits, for reports of a fixed length.

A report holds the wideband fields once, and then the other fields of each subband in turn. Each
field is one binary number, with its first digit and its first bit most significant.
"""

import math
from collections.abc import Sequence

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

_LIMB_BITS = 16


def bits_for(size: int) -> int:
    """Return ceil(log2(size)), exactly."""
    return (size - 1).bit_length()


def pack(pmi: Tensor, radices: Sequence[int], fields: Sequence[slice], shared: int) -> Tensor:
    """Map int32 digits [..., num_subbands, num_digits] to int32 bits [..., num_bits].

    The first `shared` digits are wideband, and are read from the first subband.
    """
    wideband, per_subband = [], []
    for field in fields:
        if field.start < shared:
            wideband.append(_to_bits(pmi[..., 0, field], radices[field]))
        else:
            per_subband.append(_to_bits(pmi[..., field], radices[field]))
    if per_subband:
        bits = ops.concatenate(per_subband, axis=-1)
        wideband.append(ops.reshape(bits, (*ops.shape(pmi)[:-2], math.prod(bits.shape[-2:]))))
    return ops.concatenate(wideband, axis=-1)


def unpack(bits: Tensor, radices: Sequence[int], fields: Sequence[slice]) -> Tensor:
    """Map each subband's int32 bits [..., num_bits] to its digits [..., num_digits].

    The wideband bits come first. A field that a feedback bit error has pushed out of range wraps
    around, so every report is valid.
    """
    digits, start = [], 0
    for field in fields:
        width = bits_for(math.prod(radices[field]))
        digits.append(_rebase(bits[..., start : start + width], [2] * width, radices[field]))
        start += width
    return ops.concatenate(digits, axis=-1)


def _to_bits(digits: Tensor, radices: Sequence[int]) -> Tensor:
    """Map one number's digits [..., num_digits] to its bits [..., num_bits]."""
    width = bits_for(math.prod(radices))
    if width == 0:
        return digits[..., :0]
    if set(radices) == {2}:
        return digits
    num_limbs = math.ceil(width / _LIMB_BITS)
    limbs = _rebase(digits, radices, [1 << _LIMB_BITS] * num_limbs)
    places = range(width - 1, -1, -1)
    limb_of_bit = backend.like([num_limbs - 1 - i // _LIMB_BITS for i in places], limbs)
    weights = backend.like([1 << i % _LIMB_BITS for i in places], limbs)
    return ops.take(limbs, limb_of_bit, axis=-1) // weights % 2


def _rebase(digits: Tensor, source: Sequence[int], target: Sequence[int]) -> Tensor:
    """Convert mixed-radix digits [..., len(source)] to digits [..., len(target)].

    The result is reduced modulo the product of `target`. The number itself may exceed 64 bits, so
    this uses long arithmetic, which sums the place values column by column and then carries.
    """
    if list(source) == list(target):
        return digits
    table, place = [], 1
    for radix in reversed(source):
        table.append(_python_digits(place, target))
        place *= radix
    places = ops.reshape(backend.as_tensor(table[::-1], "int64"), (len(source), len(target)))
    columns = ops.sum(ops.cast(digits, "int64")[..., None] * places, axis=-2)
    result, carry = [], 0
    for i in reversed(range(len(target))):
        total = columns[..., i] + carry
        result.append(total % target[i])
        carry = total // target[i]
    return ops.cast(ops.stack(result[::-1], axis=-1), "int32")


def _python_digits(number: int, radices: Sequence[int]) -> list[int]:
    digits = []
    for radix in reversed(radices):
        number, digit = divmod(number, radix)
        digits.append(digit)
    return digits[::-1]
