"""The base of Type-II and enhanced Type-II, whose layers are linear combinations of DFT beams."""

import abc
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook, bits_for
from sionna_cp.codebooks.nr import bit_fields
from sionna_cp.codebooks.nr.bit_fields import Field, Reader
from sionna_cp.codebooks.nr.panels import OVERSAMPLING, check_panel
from sionna_cp.codebooks.nr.subsets import members_of

#: Maps a field's name to its shape within one report, and the exclusive upper bound of its values.
Expected = Mapping[str, tuple[tuple[int, ...], Any]]


class CombiningCodebook(Codebook):
    """A codebook in which each layer combines L orthogonal DFT beams on each polarisation.

    A PMI starts with the rotation (q1, q2) of the beam grid and the combinatorial index i12 of the
    beams. The first L of a layer's 2L weights are for the first polarisation.
    """

    # The number of beams, which is L in the standard.
    beams: int

    def __init__(self, n1: int, n2: int, family: str) -> None:
        self.n1, self.n2 = check_panel(n1, n2, family)
        self.num_ant = 2 * self.n1 * self.n2
        if self.num_ant < 4:
            raise ValueError(f"{family} needs 4 ports or more (TS 38.214, 5.2.2.2), got 2.")

    @abc.abstractmethod
    def raw_weights(self, pmi: Tensor, precision: str) -> Tensor:
        """Return the weights with which each layer combines the beams, before normalisation.

        Parameters
        ----------
        pmi : [batch_size, num_digits], `int32`
            A tensor of valid PMIs.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        weights : [batch_size, rank, 2L], `complex`
            The weights of the L beams on each polarisation. A layer's are never all zero.
        """

    @abc.abstractmethod
    def length_bits(self, num_subbands: int) -> int:
        """Return the size of the field at the start of a report that signals the report's length.

        Parameters
        ----------
        num_subbands : `int`
            The number of subbands that the report covers.

        Returns
        -------
        num_bits : `int`
            The bits that count the nonzero coefficients. :meth:`report_bits` includes them.
        """

    @abc.abstractmethod
    def _report(self, pmi: Tensor) -> list[Field]:
        """Map int32 [batch, num_subbands, num_digits] to the fields, in the standard's order."""

    @abc.abstractmethod
    def pmi_from_fields(self, n3: int, **fields: Any) -> np.ndarray:
        """Convert the indices of TS 38.214 to this package's PMIs.

        Parameters
        ----------
        n3 : `int`
            The number of subbands, which is N3 in the standard.
        **fields : arrays of `int`
            The standard's indices, with the names and shapes that the class's Notes list.

        Returns
        -------
        pmi : [..., n3, num_digits], `int32`
            A NumPy array with the PMI of each subband.
        """

    @property
    def beam_radices(self) -> tuple[int, int, int]:
        """The number of values of each of q1, q2 and i12, the digits that select the beams."""
        rows = OVERSAMPLING if self.n2 > 1 else 1
        return OVERSAMPLING, rows, math.comb(self.n1 * self.n2, self.beams)

    @property
    def beam_table(self) -> np.ndarray:
        """All DFT beams as a NumPy array, [num_rotations, n1 * n2, num_ant / 2].

        The ``n1 * n2`` beams of each rotation (q1, q2) are orthonormal.
        """
        n1, n2 = self.n1, self.n2
        q1, q2, x2, x1, column, row = np.indices((*self.beam_radices[:2], n2, n1, n1, n2))
        cycles = (x1 + q1 / OVERSAMPLING) * column / n1 + (x2 + q2 / OVERSAMPLING) * row / n2
        return np.exp(2j * np.pi * cycles).reshape(-1, n1 * n2, n1 * n2) / math.sqrt(n1 * n2)

    @property
    def storage_bits(self) -> int:
        return 0

    def chosen_beams(self, pmi: Tensor, precision: str) -> Tensor:
        """Return the L beams that each PMI selects.

        Parameters
        ----------
        pmi : [batch_size, 3 or more], `int32`
            A tensor of PMIs, of which only q1, q2 and i12 are read.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        beams : [batch_size, L, num_ant / 2], `complex`
            Orthonormal beams over the ports of one polarisation.
        """
        n = self.num_ant // 2
        rotation = pmi[:, :1] * self.beam_radices[1] + pmi[:, 1:2]
        table = backend.as_tensor(self.beam_table.reshape(-1, n), backend.COMPLEX[precision])
        return ops.take(table, rotation * n + members_of(pmi[:, 2], n, self.beams), axis=0)

    def weights(self, pmi: Tensor, precision: str) -> Tensor:
        """Return the normalised weights with which each layer combines the beams.

        Parameters
        ----------
        pmi : [batch_size, num_digits], `int32`
            A tensor of valid PMIs.
        precision : "single" | "double"
            The precision of the result.

        Returns
        -------
        weights : [batch_size, rank, 2L], `complex`
            A unit vector for each layer. Its first L entries are for the first polarisation.
        """
        z = self.raw_weights(pmi, precision)
        real, imag = ops.real(z), ops.imag(z)
        scale = ops.rsqrt(ops.sum(real * real + imag * imag, axis=-1, keepdims=True))
        return backend.to_complex(real * scale, imag * scale)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        flat = ops.reshape(pmi, (-1, self.num_digits))
        z = ops.reshape(self.weights(flat, precision), (-1, 2 * self.rank, self.beams, 1))
        halves = ops.sum(z * self.chosen_beams(flat, precision)[:, None], axis=2)
        w = ops.reshape(halves, (*ops.shape(pmi)[:-1], self.rank, self.num_ant))
        return ops.swapaxes(w, -1, -2)

    @backend.keeps_64_bits
    def from_fields(self, n3: int, *, precision: str | None = None, **fields: Any) -> Tensor:
        """Return the precoders that the indices of TS 38.214 describe.

        Parameters
        ----------
        n3 : `int`
            The number of subbands, which is N3 in the standard.
        precision : `None` (default) | "single" | "double"
            The precision of the result. `None` follows Sionna's global setting.
        **fields : arrays of `int`
            The standard's indices, with the names and shapes that the class's Notes list.

        Returns
        -------
        w : [..., n3, num_ant, rank], `complex`
            The precoder of each subband. Its columns have unit norm, so divide it by
            ``sqrt(rank)`` for the standard's matrix.
        """
        pmi = self.pmi_from_fields(check_int("n3", n3, 1), **fields)
        w = self.for_subbands(n3).codewords(pmi, "double")
        return ops.cast(w, backend.COMPLEX[backend.resolve_precision(precision)])

    def pack_report(self, pmi: Tensor) -> Tensor:
        return bit_fields.join(self._report(pmi), self.report_bits(pmi.shape[1] // self.intervals))

    def report_lengths(self, pmi: Tensor) -> Tensor:
        return bit_fields.length_of(self._report(pmi))

    def _beam_fields(self, pmi: Tensor) -> list[Field]:
        return [Field(pmi[:, i : i + 1], bits_for(r)) for i, r in enumerate(self.beam_radices)]

    def _read_beams(self, reader: Reader) -> list[Tensor]:
        return [reader.read_digit(radix) for radix in self.beam_radices]

    def _checked(
        self, fields: Mapping[str, Any], own: Expected
    ) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
        """Validate the fields, and return their batch shape and the fields with it flattened."""
        expected = {"q": ((2,), self.beam_radices[:2]), "i12": ((), self.beam_radices[2]), **own}
        if set(fields) != set(expected):
            raise ValueError(f"fields must be {', '.join(expected)}, got {', '.join(fields)}.")
        arrays = {name: backend.to_numpy(fields[name]) for name in expected}
        leading = arrays["i12"].shape
        for name, (axes, bound) in expected.items():
            x = arrays[name]
            if x.shape != (*leading, *axes) or x.dtype.kind not in "iub":
                raise ValueError(
                    f"{name} must be integers of shape {(*leading, *axes)} for {self!r}, got "
                    f"{x.dtype} of shape {x.shape}."
                )
            if ((x < 0) | (x >= np.array(bound))).any():
                raise ValueError(
                    f"{name} must be at least 0 and below {bound}, got {x.min()} to {x.max()}."
                )
        return leading, {
            name: x.reshape(-1, *expected[name][0]).astype(np.int32) for name, x in arrays.items()
        }


def from_polar(amplitudes: Tensor, phases: Tensor, num_phases: int) -> Tensor:
    """Return `amplitudes * exp(2 pi j phases / num_phases)`, for integer `phases`."""
    angles = 2 * np.pi * np.arange(num_phases) / num_phases
    parts = (
        ops.take(backend.like(f(angles), amplitudes), phases % num_phases, axis=0)
        for f in (np.cos, np.sin)
    )
    return backend.to_complex(*(amplitudes * part for part in parts))


def level_of(levels: np.ndarray, index: Tensor, precision: str) -> Tensor:
    """Return the amplitudes `levels[index]` as a real tensor."""
    return ops.take(backend.as_tensor(levels, backend.REAL[precision]), index, axis=0)
