"""The enhanced Type-II codebook of Release 16 (TS 38.214, 5.2.2.2.5)."""

import math
from typing import Any, Self

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr import etype2_bits
from sionna_cp.codebooks.nr.bit_fields import Field, Reader
from sionna_cp.codebooks.nr.combining import CombiningCodebook, Expected, from_polar, level_of
from sionna_cp.codebooks.nr.etype2_format import MOST_SUBBANDS, Format, Parts
from sionna_cp.codebooks.nr.panels import check_rank

POLARISATION_LEVELS = 2 ** (np.arange(-15, 1) / 4)
COEFFICIENT_LEVELS = 2 ** (np.arange(-7, 1) / 2)
# Weights with less power than this have cancelled, and hold only rounding error.
_CANCELLED = 1e-9


class EType2Codebook(CombiningCodebook):
    r"""The enhanced Type-II (eType-II) codebook of 5G NR Release 16 (TS 38.214, 5.2.2.2.5).

    Each layer, or stream, combines :math:`L` orthogonal discrete Fourier transform (DFT) beams
    :math:`\mathbf{v}_i` and :math:`M` delay taps :math:`n_f`. On each polarisation, subband
    :math:`t` of :math:`N_3` sends

    .. math::

        \mathbf{w}(t) \propto \sum_{i=0}^{L-1} \sum_{f=0}^{M-1}
        x_{f,i} \, e^{2 \pi j t n_f / N_3} \, \mathbf{v}_i .

    A bitmap marks the coefficients :math:`x_{f,i}` that are sent, so reports vary in length. The
    columns have unit norm, and need not be orthogonal. If a layer's taps cancel on a subband, it
    sends only its strongest beam there.

    One report covers all subbands, so the digits of the precoding matrix indicator (PMI) depend
    on their number. The layers set that number through :meth:`for_subbands`.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel, which has ``2 * n1 * n2`` ports, from 4 to 128.
    n2 : `int`, (default 1)
        The number of rows of the panel. The standard must define the pair ``(n1, n2)``.
    rank : `int`, (default 1)
        The number of streams, from 1 to 4.
    combination : `int`, (default 2)
        The standard's ``paramCombination``, from 1 to 8, which sets the numbers of beams, taps and
        coefficients. Combinations 1 and 2 have 2 beams, and are the only ones on 4 ports. 3 to 6
        have 4 beams. 7 and 8 have 6 beams, and need at least 32 ports, ``r=1`` and rank 1 or 2.
    r : `int`, (default 1)
        The number of precoders for each subband, 1 or 2. With 2, each half of a subband counts as
        a subband in the PMIs and in ``n3``.
    n3 : `None` (default) | `int`
        The number of precoders :math:`N_3` across the band, at most ``19 * r``. With `None`, the
        codebook has one until :meth:`for_subbands` sets the number.

    Notes
    -----
    :meth:`from_fields` takes the standard's indices as these keywords:

    - ``q`` [..., 2] is the rotation (q1, q2) of the beam grid.
    - ``i12`` [...] is the combinatorial index of the beams.
    - ``i15`` [...] is the position of the window of taps. It is 0 unless ``n3`` exceeds 19.
    - ``i16`` [..., rank] is the combinatorial index of each layer's taps.
    - ``i17`` [..., rank, M, 2L] is the bitmap of the nonzero coefficients.
    - ``i18`` [..., rank] is the strongest coefficient indicator.
    - ``i23`` [..., rank] is the amplitude index, from 1 to 15, of the polarisation that does not
      have the strongest coefficient.
    - ``k2`` [..., rank, M, 2L] holds the coefficients' amplitude indices, from 0 to 7.
    - ``c`` [..., rank, M, 2L] holds the coefficients' phase indices, from 0 to 15.

    The PMI holds q1, q2, i12, i15, i16, the row in ``range(2L)`` of each layer's strongest
    coefficient, i23, i17, k2 and c. Its last digit is the subband's index, which is never sent.

    Examples
    --------
    >>> codebook = EType2Codebook(8, 2, combination=1)
    >>> codebook.report_bits(13), codebook.length_bits(13)
    (64, 2)
    """

    spans_subbands = True
    #: The codebook's name and its clause, for error messages.
    _NAME, _RULE = "eType-II", "TS 38.214, 5.2.2.2.5"
    #: For each paramCombination from 1, the values of L, p at ranks 1 and 2, p at ranks 3 and 4,
    #: and beta.
    _COMBINATIONS: tuple[tuple[int, float, float, float], ...] = (
        (2, 1 / 4, 1 / 8, 1 / 4),
        (2, 1 / 4, 1 / 8, 1 / 2),
        (4, 1 / 4, 1 / 8, 1 / 4),
        (4, 1 / 4, 1 / 8, 1 / 2),
        (4, 1 / 4, 1 / 4, 3 / 4),
        (4, 1 / 2, 1 / 4, 1 / 2),
        (6, 1 / 4, 0, 1 / 2),
        (6, 1 / 4, 0, 3 / 4),
    )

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
        rule, combinations = self._RULE, self._COMBINATIONS
        self.rank = check_rank(rank, 4, f"{self._NAME} has at most 4 layers ({rule})")
        self.combination = check_int(f"combination ({rule})", combination, 1, len(combinations))
        self.r = self.precoders_per_subband = check_int(f"r ({rule})", r, 1, 2)
        self.beams = combinations[self.combination - 1][0]
        self._fit(n3)

    def _fit(self, n3: int | None) -> None:
        self.n3 = None if n3 is None else check_int("n3", n3, 1)
        self.format = self._format(self.n3 or 1)
        self._check_rules()
        self.radices = (*self.beam_radices, *self.format.radices, self.format.precoders)
        self.num_wideband_digits = self.num_digits - 1

    def _format(self, n3: int) -> Format:
        _, low_ranks, high_ranks, beta = self._COMBINATIONS[self.combination - 1]
        taps = math.ceil((low_ranks if self.rank <= 2 else high_ranks) * n3 / self.r)
        cells = 2 * self.beams * math.ceil(low_ranks * n3 / self.r) * min(self.intervals, 2)
        return Format(self.rank, 2 * self.beams, n3, taps, math.ceil(beta * cells), self.intervals)

    def _check_rules(self) -> None:
        number, form, rule = self.combination, self.format, self._RULE
        if self.num_ant == 4 and number > 2:
            raise ValueError(f"combination must be 1 or 2 on 4 ports ({rule}), got {number}.")
        if self.beams == 6 and (self.num_ant < 32 or self.r == 2 or self.rank > 2):
            raise ValueError(
                f"combination {number} needs 32 ports, r = 1 and a rank of 1 or 2 ({rule}), got "
                f"{self.num_ant} ports, r = {self.r} and rank {self.rank}."
            )
        if form.units > MOST_SUBBANDS * self.r:
            raise ValueError(
                f"{self._NAME} has at most {MOST_SUBBANDS} subbands (TS 38.214, 5.2.1.4), and so "
                f"N3 = {MOST_SUBBANDS * self.r} with r = {self.r}, got N3 = {form.units}. "
                "Use wider subbands."
            )
        if self.n3 and self.rank > form.most:
            raise ValueError(
                f"rank must be at most the 2 K0 = {form.most} coefficients that combination "
                f"{number} allows with N3 = {self.n3} ({rule}), got {self.rank}. Use more "
                "subbands, or a higher combination."
            )

    def for_subbands(self, num_subbands: int) -> Self:
        if self.n3 not in (None, num_subbands):
            raise ValueError(
                f"n3 must be None or the {num_subbands} subbands in use, got {self.n3}."
            )
        fitted = self._shallow_copy()
        fitted._fit(num_subbands)
        return fitted

    def length_bits(self, num_subbands: int) -> int:
        return bits_for(self._format(num_subbands).most)

    def report_bits(self, num_subbands: int) -> int:
        return sum(map(bits_for, self.beam_radices)) + self._format(max(num_subbands, 1)).max_bits

    def _parts(self, pmi: Tensor) -> Parts:
        return self.format.legal(self.format.parts(pmi[:, 3:-1]))

    def coefficients(self, parts: Parts, precision: str) -> Tensor:
        """Return the complex coefficient of each tap and beam.

        Parameters
        ----------
        parts : named tuple of `int32` tensors
            The indices ``i15``, ``i16``, ``strongest``, ``i23``, ``i17``, ``k2`` and ``c``, as
            ``self.format.legal(self.format.parts(pmi[:, 3:-1]))`` gives for a batch of PMIs.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        x : [batch_size, rank, M, 2L], `complex`
            The coefficients, which are zero where the bitmap is zero. With several intervals, the
            M taps of a second Doppler shift follow those of the first.
        """
        form = self.format
        polarisation = ops.arange(form.cells, dtype="int32") % form.rows // self.beams
        stronger = parts.strongest[..., None] % form.rows // self.beams
        k1 = ops.where(polarisation == stronger, 15, parts.i23[..., None])
        amplitudes = level_of(POLARISATION_LEVELS, k1, precision) * level_of(
            COEFFICIENT_LEVELS, parts.k2, precision
        )
        x = from_polar(ops.where(parts.i17 > 0, amplitudes, 0.0), parts.c, 16)
        return ops.reshape(x, (-1, self.rank, form.shifts * form.taps, form.rows))

    def weights_on(self, parts: Parts, units: Tensor, precision: str) -> Tensor:
        """Return the weights of the beams on the given subbands, before normalisation.

        Parameters
        ----------
        parts : named tuple of `int32` tensors
            The indices ``i15``, ``i16``, ``strongest``, ``i23``, ``i17``, ``k2`` and ``c``, as
            ``self.format.legal(self.format.parts(pmi[:, 3:-1]))`` gives for a batch of PMIs.
        units : [batch_size or 1, count], `int32`
            The indices of the subbands. Those of interval u start at ``u * n3``.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        weights : [batch_size, count, rank, 2L], `complex`
            The weights of the L beams on each polarisation.
        """
        form, real = self.format, backend.REAL[precision]
        phases = form.taps_of(parts)[:, None] * units[..., None, None]
        delays = from_polar(backend.as_tensor(1, real), phases, form.units)
        x = self.coefficients(parts, precision)[:, None]
        z, *shifted = (
            sum(x[..., first + tap, :] * delays[..., tap, None] for tap in range(form.taps))
            for first in range(0, form.shifts * form.taps, form.taps)
        )
        if shifted:
            phases = (parts.i110[:, None] + 1) * (units[..., None] // form.units)
            dopplers = from_polar(backend.as_tensor(1, real), phases, form.intervals)
            z = z + shifted[0] * dopplers[..., None]
        power = ops.sum(ops.square(ops.real(z)) + ops.square(ops.imag(z)), axis=-1, keepdims=True)
        rows = ops.arange(form.rows, dtype="int32")
        strongest_beam = ops.cast(rows == parts.strongest[:, None, :, None] % form.rows, real)
        return ops.where(
            power > _CANCELLED, z, backend.to_complex(strongest_beam, 0 * strongest_beam)
        )

    def raw_weights(self, pmi: Tensor, precision: str) -> Tensor:
        return self.weights_on(self._parts(pmi), pmi[:, -1:], precision)[:, 0]

    def _report(self, pmi: Tensor) -> list[Field]:
        form, parts = self.format, self._parts(pmi[:, 0])
        length = Field(etype2_bits.count_of(form, parts) - 1, bits_for(form.most))
        return [length, *self._beam_fields(pmi[:, 0]), *etype2_bits.fields_of(form, parts)]

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        reader, fitted = Reader(bits), self.for_subbands(num_subbands)
        count = ops.maximum(reader.read_digit(fitted.format.most) + 1, self.rank)
        beams = ops.concatenate(self._read_beams(reader), axis=1)
        return fitted.digits(beams, etype2_bits.read_parts(fitted.format, reader, count))

    def digits(self, beams: Tensor, parts: Parts) -> Tensor:
        """Assemble the PMIs of all subbands from tensors of their parts.

        Parameters
        ----------
        beams : [batch_size, 3], `int32`
            The digits q1, q2 and i12.
        parts : named tuple of `int32` tensors
            The indices ``i15`` [batch_size, 1]; ``i16``, ``strongest`` and ``i23``
            [batch_size, rank]; and ``i17``, ``k2`` and ``c`` [batch_size, rank, M * 2L].

        Returns
        -------
        pmi : [batch_size, intervals * n3, num_digits], `int32`
            The PMI of each subband in each interval.
        """
        shared = ops.concatenate([beams, self.format.digits(parts)], axis=1)
        count = self.format.precoders
        shared = ops.tile(shared[:, None], (1, count, 1))
        own = ops.zeros_like(shared[..., :1]) + ops.arange(count, dtype="int32")[:, None]
        return ops.concatenate([shared, own], axis=-1)

    def _expected_fields(self) -> Expected:
        form, by_layer = self.format, (self.rank,)
        grid = (self.rank, form.taps, form.rows)
        return {
            "i15": ((), form.windows),
            "i16": (by_layer, form.tap_sets),
            "i18": (by_layer, len(form.first_tap)),
            "i23": (by_layer, 16),
            **{name: (grid, bound) for name, bound in (("i17", 2), ("k2", 8), ("c", 16))},
        }

    def pmi_from_fields(self, n3: int, **fields: Any) -> np.ndarray:
        codebook = self.for_subbands(n3)
        form, rule = codebook.format, self._RULE
        leading, x = self._checked(fields, codebook._expected_fields())
        i17, k2, c = (x[name].reshape(-1, self.rank, form.cells) for name in ("i17", "k2", "c"))
        first_tap, strongest, counts = i17[..., form.first_tap], x["i18"], i17.sum(axis=2)
        if self.rank == 1:
            strongest = (first_tap.cumsum(axis=-1) <= strongest[..., None]).sum(axis=-1)
        is_named = np.arange(len(form.first_tap)) == strongest[..., None]
        if not (first_tap * is_named).any(axis=-1).all():
            raise ValueError(f"i18 must name a coefficient that i17 marks at tap 0 ({rule}).")
        if (counts > form.most_per_layer).any() or (counts.sum(axis=1) > form.most).any():
            raise ValueError(
                f"i17 must mark at most K0 = {form.most_per_layer} coefficients in a layer, and "
                f"2 K0 in all ({rule}), got up to {counts.max()} and "
                f"{counts.sum(axis=1).max()}."
            )
        if not x["i23"].all():
            raise ValueError(f"i23 must not be 0, which is reserved ({rule}).")
        values = [x["i15"][:, None], x["i16"], strongest, x["i23"], i17, k2, c]
        values += [x["i110"]] if self.intervals > 1 else []
        beams, *parts = (
            backend.as_tensor(v, "int32") for v in (np.column_stack([x["q"], x["i12"]]), *values)
        )
        pmi = backend.to_numpy(codebook.digits(beams, Parts(*parts)))
        return pmi.reshape(*leading, form.precoders, -1)

    def get_config(self) -> dict[str, Any]:
        config = {name: getattr(self, name) for name in ("n1", "n2", "rank", "combination", "r")}
        return config | ({"n3": self.n3} if self.n3 else {})
