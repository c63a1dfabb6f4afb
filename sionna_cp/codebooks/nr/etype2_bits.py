"""The bit layout of an enhanced Type-II report (TS 38.212, 6.3.2.1.2; TS 38.214, 5.2.3)."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr.bit_fields import Field, Reader
from sionna_cp.codebooks.nr.etype2_format import Format, Parts
from sionna_cp.codebooks.nr.subsets import running_tally, tally


def count_of(form: Format, parts: Parts) -> Tensor:
    """Return the number of nonzero coefficients in all layers, K_NZ, as [batch, 1]."""
    return ops.sum(form.flatten(parts.i17), axis=1, keepdims=True)


def fields_of(form: Format, parts: Parts) -> list[Field]:
    """Return the fields that follow the beam indices, for `parts` from `Format.legal`."""
    count, is_strongest = count_of(form, parts), form.is_strongest(parts.strongest)
    i18 = parts.strongest
    if form.rank == 1:
        is_before = (parts.i17 > 0) & (running_tally(is_strongest) == 0)
        i18 = tally(ops.take(is_before, form.first_tap, axis=2))
    order = _by_priority(form, parts)
    i17, k2, c, is_implied = (
        ops.take_along_axis(form.flatten(x), order, axis=1)
        for x in (parts.i17, parts.k2, parts.c, ops.cast(is_strongest, "int32"))
    )
    is_sent = i17 > is_implied
    fields = [
        Field(i18, form.widest_i18, _i18_width(form, count)),
        Field(parts.i23, 4),
        Field(parts.i15, bits_for(form.windows)),
        Field(parts.i16, bits_for(form.tap_sets)),
    ]
    if form.intervals > 1:
        fields.append(Field(parts.i110, form.i110_bits))
    for entries, cells in _groups(form, count, running_tally(is_sent) - 1):
        sent = entries * (i17 - is_implied)
        fields += [Field(k2, 3, 3 * sent), Field(c, 4, 4 * sent), Field(i17, 1, cells)]
    return fields


def read_parts(form: Format, reader: Reader, count: Tensor) -> Parts:
    """Read the fields of `fields_of`, given the signalled number K_NZ as `count` [batch, 1].

    After a feedback bit error, the bitmap may disagree with K_NZ. Coefficients that it marks but
    that have no amplitude and phase are then dropped.
    """
    rank, size = form.rank, form.rank * form.cells
    i18 = reader.read(rank, form.widest_i18, _i18_width(form, count))
    i23 = reader.read(rank, 4)
    i15 = reader.read_digit(form.windows)
    i16 = reader.read_digit(form.tap_sets, rank)
    i110 = reader.read_digit(form.intervals - 1, rank) if form.intervals > 1 else None
    k2 = c = i17 = ops.zeros_like(count)
    for entries, cells in _groups(form, count, ops.arange(form.most, dtype="int32")):
        k2 = k2 + reader.read(form.most, 3, 3 * entries)
        c = c + reader.read(form.most, 4, 4 * entries)
        i17 = i17 + reader.read(size, 1, cells)

    parts = Parts(i15, i16, i18 % len(form.first_tap), i23, None, None, None, i110)
    order = _by_priority(form, parts)
    inverse_order = ops.argsort(order, axis=1)
    if rank == 1:  # Tap 0 has the same cells in the priority order and in the order of the PMI.
        ones = running_tally(ops.take(i17, form.first_tap, axis=1) > 0)
        strongest = tally(ones <= i18 % ops.maximum(ones[:, -1:], 1))
        parts = parts._replace(strongest=strongest[:, None] % len(form.first_tap))
    is_implied = ops.cast(form.flatten(form.is_strongest(parts.strongest)), "int32")
    is_sent = i17 > ops.take_along_axis(is_implied, order, axis=1)
    entry = running_tally(is_sent) - 1
    values = (ops.take_along_axis(x, ops.clip(entry, 0, form.most - 1), axis=1) for x in (k2, c))
    in_order = (ops.cast(is_sent & (entry < count - rank), "int32"), *values)
    i17, k2, c = (form.by_layer(ops.take_along_axis(x, inverse_order, axis=1)) for x in in_order)
    return form.legal(parts._replace(i17=i17, k2=k2, c=c))


def _i18_width(form: Format, count: Tensor) -> Tensor:
    if form.rank > 1:
        return None
    return tally(count[..., None] > backend.like(2 ** np.arange(8), count))


def _by_priority(form: Format, parts: Parts) -> Tensor:
    """Return the coefficient indices [batch, rank * cells] in priority order.

    With one interval, the taps go by rising |delay|. With several, they keep the order of the PMI.
    """
    if form.intervals == 1:
        taps = form.taps_of(parts)
        place = ops.minimum(2 * taps, 2 * (form.units - taps) - 1)
    else:
        place = 0 * parts.i16[..., None] + ops.arange(form.shifts * form.taps, dtype="int32")
    layer, _, row = np.indices((form.rank, 1, form.rows))
    within = backend.like(form.rank * row + layer, place)
    priority = form.rows * form.rank * place[..., None] + within
    return ops.argsort(form.flatten(priority), axis=1)


def _groups(form: Format, count: Tensor, entry: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Return two masks for each of the standard's priority groups 1 and 2.

    The first marks each `entry` of the amplitudes (i24) and phases (i25) that the group holds. The
    second marks its part of the bitmap.
    """
    size = form.rank * form.cells
    early_entry = entry < (count + 1) // 2 - form.rank
    early_cell = ops.arange(size, dtype="int32") < size - count // 2
    groups = [(early_entry, early_cell), (~early_entry & (entry < count - form.rank), ~early_cell)]
    return [(ops.cast(entries, "int32"), ops.cast(cells, "int32")) for entries, cells in groups]
