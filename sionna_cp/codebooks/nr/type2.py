"""The Type-II codebook of Release 15 (TS 38.214, 5.2.2.2.3)."""

from typing import Any, NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import bits_for
from sionna_cp.codebooks.nr.bit_fields import Field, Reader
from sionna_cp.codebooks.nr.combining import CombiningCodebook, from_polar, level_of
from sionna_cp.codebooks.nr.panels import check_rank
from sionna_cp.codebooks.nr.subsets import places_of, tally

WIDEBAND_LEVELS = np.append(0, 2 ** (np.arange(-6, 1) / 2))
SUBBAND_LEVELS = np.sqrt([0.5, 1])
_RULE = "TS 38.214, 5.2.2.2.3"


class Roles(NamedTuple):
    """How each weight is quantised, given the wideband amplitudes. Each is [..., rank, 2L]."""

    k1: Tensor
    is_strongest: Tensor
    #: The numbers of bits that each weight sends on each subband.
    phase_bits: Tensor
    amplitude_bits: Tensor


class Type2Codebook(CombiningCodebook):
    r"""The Type-II codebook of 5G NR Release 15 (TS 38.214, 5.2.2.2.3).

    Each layer, or stream, combines :math:`L` orthogonal discrete Fourier transform (DFT) beams
    :math:`\mathbf{v}_i`. On each polarisation and subband, it sends

    .. math::

        \mathbf{w} \propto \sum_{i=0}^{L-1} p^{(1)}_i \, p^{(2)}_i \, \varphi_i \, \mathbf{v}_i,

    with a wideband amplitude :math:`p^{(1)}_i`, an optional subband amplitude :math:`p^{(2)}_i`,
    and a subband phase :math:`\varphi_i`. The columns have unit norm, and need not be orthogonal.
    A weight whose wideband amplitude is zero sends no subband bits, so reports vary in length.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel, which has ``2 * n1 * n2`` ports, from 4 to 32.
    n2 : `int`, (default 1)
        The number of rows of the panel. The standard must define the pair ``(n1, n2)``.
    rank : `int`, (default 1)
        The number of streams, 1 or 2.
    beams : `int`, (default 2)
        The number of beams :math:`L`, from 2 to 4. On 4 ports, it must be 2.
    phases : `int`, (default 8)
        The size of the phase alphabet, 4 or 8.
    subband_amplitudes : `bool`, (default `False`)
        Lets each subband lower the stronger weights by 3 dB, at one bit for each weight. The
        weaker weights then have only 4 phases.

    Notes
    -----
    :meth:`from_fields` takes the standard's indices as these keywords:

    - ``q`` [..., 2] is the rotation (q1, q2) of the beam grid.
    - ``i12`` [...] is the combinatorial index of the beams.
    - ``i13`` [..., rank] is the index of each layer's strongest weight.
    - ``k1`` [..., rank, 2L] holds the wideband amplitude indices, from 0 to 7.
    - ``k2`` [..., rank, n3, 2L] holds the subband amplitude indices, 0 or 1.
    - ``c`` [..., rank, n3, 2L] holds the subband phase indices.

    The precoding matrix indicator (PMI) of a subband holds q1, q2, i12, i13 and k1, which all
    subbands share, followed by its own k2 and c. Entries that the standard does not send are
    ignored.

    Examples
    --------
    >>> codebook = Type2Codebook(4)
    >>> codebook.num_bits, codebook.length_bits(1)
    (27, 2)
    >>> w = codebook.from_fields(
    ...     1, q=[0, 0], i12=0, i13=[0], k1=[[7, 5, 0, 3]], k2=[[[1, 1, 1, 1]]], c=[[[0, 2, 0, 6]]]
    ... )
    >>> tuple(w.shape)
    (1, 8, 1)
    """

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        rank: int = 1,
        beams: int = 2,
        phases: int = 8,
        subband_amplitudes: bool = False,
    ) -> None:
        super().__init__(n1, n2, "Type-II")
        self.rank = check_rank(rank, 2, f"Type-II has at most 2 layers ({_RULE})")
        self.beams, self.phases = check_int("beams", beams, 1), check_int("phases", phases, 1)
        if not 2 <= self.beams <= (4 if self.num_ant > 4 else 2):
            raise ValueError(f"beams must be 2, 3 or 4, and 2 on 4 ports ({_RULE}), got {beams}.")
        if self.phases not in (4, 8):
            raise ValueError(f"phases must be 4 or 8 ({_RULE}), got {phases}.")
        if subband_amplitudes not in (True, False):
            raise ValueError(
                f"subband_amplitudes must be True or False, got {subband_amplitudes!r}."
            )
        self.subband_amplitudes = bool(subband_amplitudes)
        count = 2 * self.beams
        # Apart from the strongest weight, at most this many get the full resolution.
        self._max_full_resolution = (
            (5 if self.beams == 4 else 3) if self.subband_amplitudes else count - 1
        )
        each = self.rank * count
        self.radices = (
            *self.beam_radices,
            *[count] * self.rank,
            *[8] * each,
            *[2] * each,
            *[self.phases] * each,
        )
        self.num_wideband_digits = 3 + self.rank + each

    def length_bits(self, num_subbands: int) -> int:
        return self.rank * bits_for(2 * self.beams - 1)

    def report_bits(self, num_subbands: int) -> int:
        others, fine = 2 * self.beams - 1, self._max_full_resolution
        subband = fine * (bits_for(self.phases) + self.subband_amplitudes) + 2 * (others - fine)
        layer = bits_for(2 * self.beams) + 3 * others + num_subbands * subband
        return (
            self.length_bits(num_subbands)
            + sum(map(bits_for, self.beam_radices))
            + self.rank * layer
        )

    def roles(self, i13: Tensor, k1: Tensor) -> Roles:
        """Return how each weight is quantised on the subbands, given the wideband amplitudes.

        Parameters
        ----------
        i13 : [..., rank], `int32`
            The index of each layer's strongest weight.
        k1 : [..., rank, 2L], `int32`
            The wideband amplitude indices.

        Returns
        -------
        roles : named tuple of [..., rank, 2L]
            ``k1`` has the strongest weight's index set to 7, and ``is_strongest`` marks that
            weight. ``phase_bits`` and ``amplitude_bits`` count each weight's bits on a subband.
        """
        is_strongest = ops.arange(2 * self.beams, dtype="int32") == i13[..., None]
        others = ops.where(is_strongest, 0, k1)
        is_fine = ops.cast((others > 0) & (places_of(others) < self._max_full_resolution), "int32")
        phase_bits = 2 * ops.cast(others > 0, "int32") + (bits_for(self.phases) - 2) * is_fine
        return Roles(
            ops.where(is_strongest, 7, k1),
            is_strongest,
            phase_bits,
            is_fine * int(self.subband_amplitudes),
        )

    def _split(self, pmi: Tensor) -> tuple[Tensor, Roles, Tensor, Tensor]:
        """Map [batch, num_digits] to i13, the roles, k2 and c."""
        i13 = pmi[:, 3 : 3 + self.rank]
        parts = ops.reshape(pmi[:, 3 + self.rank :], (-1, 3, self.rank, 2 * self.beams))
        return i13, self.roles(i13, parts[:, 0]), parts[:, 1], parts[:, 2]

    def raw_weights(self, pmi: Tensor, precision: str) -> Tensor:
        return self.weights_for(*self._split(pmi)[1:], precision)

    def weights_for(self, roles: Roles, k2: Tensor, c: Tensor, precision: str) -> Tensor:
        """Return the weights of the beams on a subband, before normalisation.

        Parameters
        ----------
        roles : named tuple of [..., rank, 2L]
            The result of :meth:`roles`. It broadcasts with ``k2`` and ``c``.
        k2 : [..., rank, 2L], `int32`
            The subband amplitude indices.
        c : [..., rank, 2L], `int32`
            The subband phase indices.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        weights : [..., rank, 2L], `complex`
            The weights of the L beams on each polarisation.
        """
        amplitudes = level_of(WIDEBAND_LEVELS, roles.k1, precision)
        amplitudes = amplitudes * level_of(
            SUBBAND_LEVELS, ops.where(roles.amplitude_bits > 0, k2, 1), precision
        )
        eighths = ops.take(backend.like([0, 0, 2, 1], c), roles.phase_bits, axis=0)
        return from_polar(amplitudes, c * eighths, 8)

    def _subband_widths(self, roles: Roles, num_subbands: int) -> Tensor:
        """Return the widths of the subband fields, [batch, num_subbands * 2 * rank * 2L].

        Each subband has its phases (i21), followed by its amplitudes (i22).
        """
        each = ops.stack([roles.phase_bits, roles.amplitude_bits], axis=1)
        return ops.tile(ops.reshape(each, (-1, 4 * self.rank * self.beams)), (1, num_subbands))

    def _report(self, pmi: Tensor) -> list[Field]:
        num_subbands, each = pmi.shape[1], 2 * self.rank * self.beams
        i13, roles, _, _ = self._split(pmi[:, 0])
        fields = [
            Field(tally(roles.k1 > 0) - 1, bits_for(2 * self.beams - 1)),
            *self._beam_fields(pmi[:, 0]),
        ]
        for layer in range(self.rank):
            fields += [
                Field(i13[:, layer, None], bits_for(2 * self.beams)),
                Field(roles.k1[:, layer], 3, 3 * ops.cast(~roles.is_strongest[:, layer], "int32")),
            ]
        values = ops.concatenate([pmi[..., -each:], pmi[..., -2 * each : -each]], axis=-1)
        values = ops.reshape(
            ops.take(values, _evens_first(num_subbands), axis=1), (-1, 2 * each * num_subbands)
        )
        return [*fields, Field(values, 3, self._subband_widths(roles, num_subbands))]

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        reader, count = Reader(bits), 2 * self.beams
        # Skip the length field, because the wideband amplitudes determine the length too.
        reader.read(self.rank, bits_for(count - 1))
        beams, strongest, amplitudes = self._read_beams(reader), [], []
        for _ in range(self.rank):
            strongest.append(reader.read_digit(count))
            is_sent = ops.arange(count, dtype="int32") != strongest[-1]
            amplitudes.append(reader.read(count, 3, 3 * ops.cast(is_sent, "int32")))
        roles = self.roles(ops.concatenate(strongest, axis=1), ops.stack(amplitudes, axis=1))
        widths = self._subband_widths(roles, num_subbands)
        values = ops.reshape(
            reader.read(widths.shape[1], 3, widths), (-1, num_subbands, 2, self.rank, count)
        )
        values = ops.take(values, np.argsort(_evens_first(num_subbands)), axis=1)
        k2 = ops.where(roles.amplitude_bits[:, None] > 0, values[:, :, 1], 1)
        return self.digits(
            ops.concatenate([*beams, *strongest], axis=1), roles.k1, k2, values[:, :, 0]
        )

    def digits(self, head: Tensor, k1: Tensor, k2: Tensor, c: Tensor) -> Tensor:
        """Assemble the PMIs of all subbands from tensors of their parts.

        Parameters
        ----------
        head : [batch_size, 3 + rank], `int32`
            The digits q1, q2 and i12, followed by each layer's i13.
        k1 : [batch_size, rank, 2L], `int32`
            The wideband amplitude indices.
        k2 : [batch_size, num_subbands, rank, 2L], `int32`
            The subband amplitude indices.
        c : [batch_size, num_subbands, rank, 2L], `int32`
            The subband phase indices.

        Returns
        -------
        pmi : [batch_size, num_subbands, num_digits], `int32`
            The PMI of each subband.
        """
        num_subbands, each = c.shape[1], 2 * self.rank * self.beams
        shared = ops.concatenate([head, ops.reshape(k1, (-1, each))], axis=1)
        own = [ops.reshape(x, (-1, num_subbands, each)) for x in (k2, c)]
        return ops.concatenate([ops.tile(shared[:, None], (1, num_subbands, 1)), *own], axis=-1)

    def pmi_from_fields(self, n3: int, **fields: Any) -> np.ndarray:
        rank, count = self.rank, 2 * self.beams
        own = {
            "i13": ((rank,), count),
            "k1": ((rank, count), 8),
            "k2": ((rank, n3, count), 2),
            "c": ((rank, n3, count), self.phases),
        }
        leading, x = self._checked(fields, own)
        head = np.column_stack([x["q"], x["i12"], x["i13"]])
        parts = (head, x["k1"], x["k2"].swapaxes(1, 2), x["c"].swapaxes(1, 2))
        pmi = self.digits(*(backend.as_tensor(part, "int32") for part in parts))
        return backend.to_numpy(pmi).reshape(*leading, n3, self.num_digits)

    def get_config(self) -> dict[str, Any]:
        names = ("n1", "n2", "rank", "beams", "phases", "subband_amplitudes")
        return {name: getattr(self, name) for name in names}


def _evens_first(num_subbands: int) -> np.ndarray:
    """Return the order in which the subbands are sent, with the even ones before the odd ones."""
    return np.argsort(np.arange(num_subbands) % 2, kind="stable")
