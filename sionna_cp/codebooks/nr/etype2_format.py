"""The sizes of an enhanced Type-II report, and its parts as digits."""

import dataclasses
import math
from typing import NamedTuple

from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr.subsets import members_of, running_tally

#: With more frequency units than this, the taps lie in a window.
MOST_SUBBANDS = 19


class Parts(NamedTuple):
    """A report without its beams. All are int32."""

    #: [batch, 1]
    i15: Tensor
    #: [batch, rank] each. `strongest` is the row i*, which i18 encodes.
    i16: Tensor
    strongest: Tensor
    i23: Tensor
    #: [batch, rank, M * 2L] each, tap by tap.
    i17: Tensor
    k2: Tensor
    c: Tensor


@dataclasses.dataclass(frozen=True)
class Format:
    """In the standard's letters, these are the rank, 2L, N3, M and K0."""

    rank: int
    rows: int
    units: int
    taps: int
    most_per_layer: int

    @property
    def cells(self) -> int:
        """The coefficients of a layer, sent or not."""
        return self.taps * self.rows

    @property
    def most(self) -> int:
        """The largest K_NZ."""
        return min(self.rank, 2) * self.most_per_layer

    @property
    def windows(self) -> int:
        """The range of i15."""
        return 2 * self.taps if self.units > MOST_SUBBANDS else 1

    @property
    def span(self) -> int:
        """How many taps a layer chooses among, tap 0 included."""
        return 2 * self.taps if self.units > MOST_SUBBANDS else self.units

    @property
    def tap_sets(self) -> int:
        """The range of i16."""
        return math.comb(self.span - 1, self.taps - 1)

    @property
    def radices(self) -> tuple[int, ...]:
        """Of the digits of `Parts`."""
        by_layer = [radix for radix in (self.tap_sets, self.rows, 16) for _ in range(self.rank)]
        return (
            self.windows,
            *by_layer,
            *(r for r in (2, 8, 16) for _ in range(self.rank * self.cells)),
        )

    @property
    def widest_i18(self) -> int:
        return bits_for(self.most if self.rank == 1 else self.rows)

    @property
    def longest(self) -> int:
        """The most bits of the parts, with the field that announces K_NZ."""
        most = min(self.most, self.rank * self.cells)
        layer = self.widest_i18 + 4 + bits_for(self.tap_sets) + self.cells
        return (
            bits_for(self.most)
            + bits_for(self.windows)
            + self.rank * layer
            + 7 * max(most - self.rank, 0)
        )

    def tap_of(self, place: Tensor, i15: Tensor) -> Tensor:
        """Map places in range(span) to taps. The window's end wraps around to negative delays."""
        wraps = (i15 > 0) & (place >= i15)
        return place + ops.cast(wraps, "int32") * (self.units - self.span)

    def taps_of(self, parts: Parts) -> Tensor:
        """Return each layer's taps n_f, [batch, rank, M]."""
        others = 1 + members_of(parts.i16, self.span - 1, self.taps - 1)
        places = ops.concatenate([ops.zeros_like(parts.i16)[..., None], others], axis=-1)
        return self.tap_of(places, parts.i15[..., None])

    def is_strongest(self, strongest: Tensor) -> Tensor:
        """Map rows [batch, rank] to a mask [batch, rank, cells]."""
        return ops.arange(self.cells, dtype="int32") == strongest[..., None]

    def flatten(self, x: Tensor) -> Tensor:
        """Map [batch, rank, cells] to [batch, rank * cells]."""
        return ops.reshape(x, (-1, self.rank * self.cells))

    def by_layer(self, x: Tensor) -> Tensor:
        """Undo `flatten`."""
        return ops.reshape(x, (-1, self.rank, self.cells))

    def digits(self, parts: Parts) -> Tensor:
        """Return [batch, len(radices)]."""
        return ops.concatenate([*parts[:4], *map(self.flatten, parts[4:])], axis=1)

    def parts(self, digits: Tensor) -> Parts:
        """Undo `digits`."""
        end = 1 + 3 * self.rank
        small = ops.reshape(digits[:, 1:end], (-1, 3, self.rank))
        large = ops.reshape(digits[:, end:], (-1, 3, self.rank, self.cells))
        return Parts(digits[:, :1], *(x[:, i] for x in (small, large) for i in range(3)))

    def legal(self, parts: Parts) -> Parts:
        """Set what the standard implies, and drop coefficients beyond its limits."""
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
