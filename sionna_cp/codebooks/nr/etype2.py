"""The enhanced Type-II codebook of Release 16 (TS 38.214, 5.2.2.2.5)."""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr import etype2_bits
from sionna_cp.codebooks.nr.bit_fields import Field, Reader
from sionna_cp.codebooks.nr.combining import CombiningCodebook, from_polar, level_of
from sionna_cp.codebooks.nr.etype2_format import MOST_SUBBANDS, Format, Parts
from sionna_cp.codebooks.nr.panels import check_rank

POLARISATION_LEVELS = 2 ** (np.arange(-15, 1) / 4)
COEFFICIENT_LEVELS = 2 ** (np.arange(-7, 1) / 2)
#: By paramCombination: L, p at ranks 1 and 2, p at ranks 3 and 4, and beta.
_COMBINATIONS = {
    1: (2, 1 / 4, 1 / 8, 1 / 4),
    2: (2, 1 / 4, 1 / 8, 1 / 2),
    3: (4, 1 / 4, 1 / 8, 1 / 4),
    4: (4, 1 / 4, 1 / 8, 1 / 2),
    5: (4, 1 / 4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 4, 1 / 2),
    7: (6, 1 / 4, 0, 1 / 2),
    8: (6, 1 / 4, 0, 3 / 4),
}
_RULE = "TS 38.214, 5.2.2.2.5"
# Weights with less power than this have cancelled, and only rounding is left.
_CANCELLED = 1e-9


class EType2Codebook(CombiningCodebook):
    """Each layer weights L beams on each polarisation, by a few taps of a DFT over the subbands.

    One report holds all subbands, so its digits depend on their number, N3. The layers set that
    through `for_subbands`. The PMI is q1, q2, i12 and i15; i16, the strongest row and i23 [rank];
    i17, k2 and c [rank, M, 2L]; and last the subband's own number, which is never sent. Columns
    have unit norm, and need not be orthogonal. Where a layer's taps cancel, it sends its strongest
    beam alone.

    `from_fields` takes q [..., 2]; i12 and i15 [...]; i16, i18 and i23 [..., rank]; and i17, k2
    and c [..., rank, M, 2L].

    Args:
        n1: Columns of the panel, which has 2 n1 n2 ports.
        n2: Rows of the panel.
        rank: Streams, 1 to 4.
        combination: The standard's paramCombination, 1 to 8.
        r: Precoders for each subband, 1 or 2. With 2, each half counts as a subband in a PMI.
        n3: The subbands, or their halves, if they are known.

    >>> codebook = EType2Codebook(8, 2, combination=1)
    >>> codebook.report_bits(13), codebook.length_bits(13)
    (64, 2)
    """

    spans_subbands = True

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        rank: int = 1,
        combination: int = 2,
        r: int = 1,
        *,
        n3: int | None = None,
    ) -> None:
        super().__init__(n1, n2, "eType-II")
        self.rank = check_rank(rank, 4, f"eType-II has at most 4 layers ({_RULE})")
        self.combination = check_int(f"combination ({_RULE})", combination, 1, 8)
        self.r = self.precoders_per_subband = check_int(f"r ({_RULE})", r, 1, 2)
        self.beams = _COMBINATIONS[self.combination][0]
        self._fit(n3)

    def _fit(self, n3: int | None) -> None:
        self.n3 = None if n3 is None else check_int("n3", n3, 1)
        self.format = self._format(self.n3 or 1)
        self._check_rules()
        self.radices = (*self.beam_radices, *self.format.radices, self.format.units)
        self.num_wideband_digits = self.num_digits - 1

    def _format(self, n3: int) -> Format:
        _, low_ranks, high_ranks, beta = _COMBINATIONS[self.combination]
        taps = math.ceil((low_ranks if self.rank <= 2 else high_ranks) * n3 / self.r)
        most = math.ceil(beta * 2 * self.beams * math.ceil(low_ranks * n3 / self.r))
        return Format(self.rank, 2 * self.beams, n3, taps, most)

    def _check_rules(self) -> None:
        number, form = self.combination, self.format
        if self.num_ant == 4 and number > 2:
            raise ValueError(f"combination must be 1 or 2 on 4 ports ({_RULE}), got {number}.")
        if number >= 7 and (self.num_ant < 32 or self.r == 2 or self.rank > 2):
            raise ValueError(
                f"combination {number} needs 32 ports, r = 1 and a rank of 1 or 2 ({_RULE}), got "
                f"{self.num_ant} ports, r = {self.r} and rank {self.rank}."
            )
        if form.units > MOST_SUBBANDS * self.r:
            raise ValueError(
                f"eType-II has at most {MOST_SUBBANDS} subbands (TS 38.214, 5.2.1.4), and so N3 = "
                f"{MOST_SUBBANDS * self.r} with r = {self.r}, got N3 = {form.units}. "
                "Use wider subbands."
            )
        if self.n3 and self.rank > form.most:
            raise ValueError(
                f"rank must be at most the 2 K0 = {form.most} coefficients that combination "
                f"{number} allows with N3 = {self.n3} ({_RULE}), got {self.rank}. Use more "
                "subbands, or a higher combination."
            )

    def for_subbands(self, num_subbands: int) -> "EType2Codebook":
        if self.n3 not in (None, num_subbands):
            raise ValueError(
                f"n3 must be None or the {num_subbands} subbands in use, got {self.n3}."
            )
        fitted = self._twin()
        fitted._fit(num_subbands)
        return fitted

    def length_bits(self, num_subbands: int) -> int:
        return bits_for(self._format(num_subbands).most)

    def report_bits(self, num_subbands: int) -> int:
        return sum(map(bits_for, self.beam_radices)) + self._format(max(num_subbands, 1)).longest

    def _parts(self, pmi: Tensor) -> Parts:
        return self.format.legal(self.format.parts(pmi[:, 3:-1]))

    def coefficients(self, parts: Parts, precision: str) -> Tensor:
        """Return [batch, rank, M, 2L] for legal `parts`."""
        form = self.format
        side = ops.arange(form.cells, dtype="int32") % form.rows // self.beams
        k1 = ops.where(side == parts.strongest[..., None] // self.beams, 15, parts.i23[..., None])
        amplitudes = level_of(POLARISATION_LEVELS, k1, precision) * level_of(
            COEFFICIENT_LEVELS, parts.k2, precision
        )
        x = from_polar(ops.where(parts.i17 > 0, amplitudes, 0.0), parts.c, 16)
        return ops.reshape(x, (-1, self.rank, form.taps, form.rows))

    def weights_on(self, parts: Parts, units: Tensor, precision: str) -> Tensor:
        """Map legal `parts` and subbands [batch or 1, count] to [batch, count, rank, 2L]."""
        form, real = self.format, backend.REAL[precision]
        turns = form.taps_of(parts)[:, None] * units[..., None, None]
        delays = from_polar(backend.as_tensor(1, real), turns, form.units)
        x = self.coefficients(parts, precision)[:, None]
        z = sum(x[..., tap, :] * delays[..., tap, None] for tap in range(form.taps))
        power = ops.sum(ops.square(ops.real(z)) + ops.square(ops.imag(z)), axis=-1, keepdims=True)
        alone = ops.cast(form.is_strongest(parts.strongest)[:, None, :, : form.rows], real)
        return ops.where(power > _CANCELLED, z, backend.to_complex(alone, 0 * alone))

    def raw_weights(self, pmi: Tensor, precision: str) -> Tensor:
        return self.weights_on(self._parts(pmi), pmi[:, -1:], precision)[:, 0]

    def _report(self, pmi: Tensor) -> list[Field]:
        form, parts = self.format, self._parts(pmi[:, 0])
        length = Field(etype2_bits.count_of(form, parts) - 1, bits_for(form.most))
        return [length, *self._beam_fields(pmi[:, 0]), *etype2_bits.fields_of(form, parts)]

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        reader, form = Reader(bits), self.format
        count = ops.maximum(reader.read_digit(form.most) + 1, self.rank)
        beams = ops.concatenate(self._read_beams(reader), axis=1)
        return self.digits(beams, etype2_bits.read_parts(form, reader, count))

    def digits(self, beams: Tensor, parts: Parts) -> Tensor:
        """Return PMIs [batch, N3, num_digits]. `beams` [batch, 3] holds q1, q2 and i12."""
        shared = ops.concatenate([beams, self.format.digits(parts)], axis=1)
        shared = ops.tile(shared[:, None], (1, self.format.units, 1))
        own = (
            ops.zeros_like(shared[..., :1]) + ops.arange(self.format.units, dtype="int32")[:, None]
        )
        return ops.concatenate([shared, own], axis=-1)

    def pmi_from_fields(self, n3: int, **fields: Any) -> np.ndarray:
        codebook = self.for_subbands(n3)
        form, rank = codebook.format, self.rank
        grid = (rank, form.taps, form.rows)
        own = {
            "i15": ((), form.windows),
            "i16": ((rank,), form.tap_sets),
            "i18": ((rank,), form.rows),
            "i23": ((rank,), 16),
            **{name: (grid, bound) for name, bound in (("i17", 2), ("k2", 8), ("c", 16))},
        }
        leading, x = self._checked(fields, own)
        first_tap, strongest, counts = x["i17"][:, :, 0], x["i18"], x["i17"].sum(axis=(2, 3))
        if rank == 1:
            strongest = (first_tap.cumsum(axis=-1) <= strongest[..., None]).sum(axis=-1)
        if not (first_tap * (np.arange(form.rows) == strongest[..., None])).any(axis=-1).all():
            raise ValueError(f"i18 must name a coefficient that i17 marks at tap 0 ({_RULE}).")
        if (counts > form.most_per_layer).any() or (counts.sum(axis=1) > form.most).any():
            raise ValueError(
                f"i17 must mark at most K0 = {form.most_per_layer} coefficients in a layer, and "
                f"2 K0 in all ({_RULE}), got up to {counts.max()} and "
                f"{counts.sum(axis=1).max()}."
            )
        if not x["i23"].all():
            raise ValueError(f"i23 must not be 0, which is reserved ({_RULE}).")
        values = (x["i15"][:, None], x["i16"], strongest, x["i23"], x["i17"], x["k2"], x["c"])
        beams, *parts = (
            backend.as_tensor(v, "int32") for v in (np.column_stack([x["q"], x["i12"]]), *values)
        )
        return backend.to_numpy(codebook.digits(beams, Parts(*parts))).reshape(*leading, n3, -1)

    def get_config(self) -> dict[str, Any]:
        config = {name: getattr(self, name) for name in ("n1", "n2", "rank", "combination", "r")}
        return config | ({"n3": self.n3} if self.n3 else {})
