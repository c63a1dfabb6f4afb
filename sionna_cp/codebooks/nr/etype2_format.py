"""The dimensions of an enhanced Type-II report, and the layout of its indices in a PMI."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr.subsets import members_of, running_tally

#: The largest number of subbands. If N3 exceeds it, the taps are chosen within a window.
MOST_SUBBANDS = 19


class Parts(NamedTuple):
    """The indices of a report, apart from those of the beams. All are int32."""

    #: The position of the window of taps, [batch, 1].
    i15: Tensor
    #: The combinatorial index of the taps, the place 2L q* + i* of the strongest coefficient (which
    #: i18 encodes), and the other polarisation's amplitude index. Each is [batch, rank].
    i16: Tensor
    strongest: Tensor
    i23: Tensor
    #: The bitmap, amplitude indices and phase indices. Each is [batch, rank, Q * M * 2L], ordered
    #: by Doppler shift, tap and row.
    i17: Tensor
    k2: Tensor
    c: Tensor
    #: The second Doppler shift minus 1, [batch, rank]. It is None with a single interval.
    i110: Tensor = None


@dataclasses.dataclass(frozen=True)
class Format:
    """The dimensions of a report.

    In the standard's notation, `rows` is 2L, `units` is N3, `taps` is M, and `most_per_layer` is
    K0, the largest number of nonzero coefficients in a layer. `intervals` is N4, which exceeds 1
    only in the Doppler codebook.
    """

    rank: int
    rows: int
    units: int
    taps: int
    most_per_layer: int
    intervals: int

    @property
    def precoders(self) -> int:
        """The number of precoders in a report."""
        return self.intervals * self.units

    @property
    def shifts(self) -> int:
        """The number of Doppler shifts in a layer, Q."""
        return min(self.intervals, 2)

    @property
    def cells(self) -> int:
        """The number of coefficients in a layer, whether they are sent or not."""
        return self.shifts * self.taps * self.rows

    @property
    def first_tap(self) -> np.ndarray:
        """The cells of tap 0, [Q * 2L]. One of them holds the strongest coefficient."""
        return (
            np.arange(self.cells, dtype=np.int32).reshape(self.shifts, -1)[:, : self.rows].ravel()
        )

    @property
    def most(self) -> int:
        """The largest number of nonzero coefficients in all layers, K_NZ."""
        return min(self.rank, 2) * self.most_per_layer

    @property
    def windows(self) -> int:
        """The number of values of i15."""
        return 2 * self.taps if self.units > MOST_SUBBANDS else 1

    @property
    def span(self) -> int:
        """The number of taps that a layer chooses from, including tap 0."""
        return 2 * self.taps if self.units > MOST_SUBBANDS else self.units

    @property
    def tap_sets(self) -> int:
        """The number of values of i16."""
        return math.comb(self.span - 1, self.taps - 1)

    @property
    def radices(self) -> tuple[int, ...]:
        """The radices of the digits that hold the `Parts`."""
        return (
            self.windows,
            *(r for r in (self.tap_sets, len(self.first_tap), 16) for _ in range(self.rank)),
            *(r for r in (2, 8, 16) for _ in range(self.rank * self.cells)),
            *[self.intervals - 1] * (self.rank if self.intervals > 1 else 0),
        )

    @property
    def widest_i18(self) -> int:
        return bits_for(self.most if self.rank == 1 else len(self.first_tap))

    @property
    def i110_bits(self) -> int:
        return bits_for(max(self.intervals - 1, 1))

    @property
    def max_bits(self) -> int:
        """The largest number of bits in the `Parts` and the field that signals K_NZ."""
        most = min(self.most, self.rank * self.cells)
        layer = self.widest_i18 + 4 + bits_for(self.tap_sets) + self.i110_bits + self.cells
        return (
            bits_for(self.most)
            + bits_for(self.windows)
            + self.rank * layer
            + 7 * max(most - self.rank, 0)
        )

    def tap_of(self, position: Tensor, i15: Tensor) -> Tensor:
        """Map positions in range(span) to taps. The window's end wraps to negative delays."""
        wraps = (i15 > 0) & (position >= i15)
        return position + ops.cast(wraps, "int32") * (self.units - self.span)

    def taps_of(self, parts: Parts) -> Tensor:
        """Return each layer's taps n_f, [batch, rank, M]."""
        others = 1 + members_of(parts.i16, self.span - 1, self.taps - 1)
        positions = ops.concatenate([ops.zeros_like(parts.i16)[..., None], others], axis=-1)
        return self.tap_of(positions, parts.i15[..., None])

    def is_strongest(self, strongest: Tensor) -> Tensor:
        """Map the strongest coefficients' places [batch, rank] to a mask [batch, rank, cells]."""
        cell = strongest // self.rows * (self.taps * self.rows) + strongest % self.rows
        return ops.arange(self.cells, dtype="int32") == cell[..., None]

    def flatten(self, x: Tensor) -> Tensor:
        """Map [batch, rank, cells] to [batch, rank * cells]."""
        return ops.reshape(x, (-1, self.rank * self.cells))

    def by_layer(self, x: Tensor) -> Tensor:
        """Undo `flatten`."""
        return ops.reshape(x, (-1, self.rank, self.cells))

    def digits(self, parts: Parts) -> Tensor:
        """Flatten `parts` into digits [batch, len(radices)]."""
        second_shift = [parts.i110] if self.intervals > 1 else []
        return ops.concatenate([*parts[:4], *map(self.flatten, parts[4:7]), *second_shift], axis=1)

    def parts(self, digits: Tensor) -> Parts:
        """Undo `digits`."""
        middle, end = 1 + 3 * self.rank, 1 + 3 * self.rank * (1 + self.cells)
        small = ops.reshape(digits[:, 1:middle], (-1, 3, self.rank))
        large = ops.reshape(digits[:, middle:end], (-1, 3, self.rank, self.cells))
        parts = Parts(digits[:, :1], *(x[:, i] for x in (small, large) for i in range(3)))
        return parts._replace(i110=digits[:, end:]) if self.intervals > 1 else parts

    def legal(self, parts: Parts) -> Parts:
        """Set the values that the standard implies, and drop the coefficients beyond its limits."""
        is_strongest = self.is_strongest(parts.strongest)
        others = (parts.i17 > 0) & ~is_strongest
        others = self.flatten(others & (running_tally(others) < self.most_per_layer))
        others = self.by_layer(others & (running_tally(others) <= self.most - self.rank))
        return parts._replace(
            i23=ops.maximum(parts.i23, 1),
            i17=ops.cast(others | is_strongest, "int32"),
            k2=ops.where(is_strongest, 7, ops.where(others, parts.k2, 0)),
            c=ops.where(others, parts.c, 0),
        )
