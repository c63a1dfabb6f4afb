"""What Type-II and enhanced Type-II share: each layer is a weighted sum of a few beams."""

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

#: A field's name, to its axes after those of the reports, and the bound of its values.
Expected = Mapping[str, tuple[tuple[int, ...], Any]]


class CombiningCodebook(Codebook):
    """A PMI starts with q1, q2 and i12, which name L orthogonal beams.

    Of a layer's 2L weights, the first L are for the first polarisation.
    """

    #: L
    beams: int

    def __init__(self, n1: int, n2: int, family: str) -> None:
        self.n1, self.n2 = check_panel(n1, n2, family)
        self.num_ant = 2 * self.n1 * self.n2
        if self.num_ant < 4:
            raise ValueError(f"{family} needs 4 ports or more (TS 38.214, 5.2.2.2), got 2.")

    @abc.abstractmethod
    def raw_weights(self, pmi: Tensor, precision: str) -> Tensor:
        """Map int32 [batch, num_digits] to weights [batch, rank, 2L], not all zero."""

    @abc.abstractmethod
    def length_bits(self, num_subbands: int) -> int:
        """Return the bits at the start of a report that announce its length. The PMI follows."""

    @abc.abstractmethod
    def _report(self, pmi: Tensor) -> list[Field]:
        """Map int32 [batch, num_subbands, num_digits] to the fields, in the standard's order."""

    @abc.abstractmethod
    def pmi_from_fields(self, n3: int, **fields: Any) -> np.ndarray:
        """Return the digits [..., n3, num_digits] for the arguments of `from_fields`."""

    @property
    def beam_radices(self) -> tuple[int, int, int]:
        """The ranges of q1, q2 and i12."""
        rows = OVERSAMPLING if self.n2 > 1 else 1
        return OVERSAMPLING, rows, math.comb(self.n1 * self.n2, self.beams)

    @property
    def beam_table(self) -> np.ndarray:
        """[rotations, beams, ports of a polarisation]. A rotation's beams are orthonormal."""
        n1, n2 = self.n1, self.n2
        q1, q2, x2, x1, column, row = np.indices((*self.beam_radices[:2], n2, n1, n1, n2))
        turns = (x1 + q1 / OVERSAMPLING) * column / n1 + (x2 + q2 / OVERSAMPLING) * row / n2
        return np.exp(2j * np.pi * turns).reshape(-1, n1 * n2, n1 * n2) / math.sqrt(n1 * n2)

    @property
    def storage_bits(self) -> int:
        return 0

    def chosen_beams(self, pmi: Tensor, precision: str) -> Tensor:
        """Map int32 [batch, 3 or more digits] to beams [batch, L, ports of a polarisation]."""
        n = self.num_ant // 2
        rotation = pmi[:, :1] * self.beam_radices[1] + pmi[:, 1:2]
        table = backend.as_tensor(self.beam_table.reshape(-1, n), backend.COMPLEX[precision])
        return ops.take(table, rotation * n + members_of(pmi[:, 2], n, self.beams), axis=0)

    def weights(self, pmi: Tensor, precision: str) -> Tensor:
        """Map int32 [batch, num_digits] to unit vectors of weights [batch, rank, 2L]."""
        z = self.raw_weights(pmi, precision)
        real, imag = ops.real(z), ops.imag(z)
        norm = ops.sqrt(ops.sum(real * real + imag * imag, axis=-1, keepdims=True))
        return backend.to_complex(real / norm, imag / norm)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        flat = ops.reshape(pmi, (-1, self.num_digits))
        z = ops.reshape(self.weights(flat, precision), (-1, 2 * self.rank, self.beams, 1))
        halves = ops.sum(z * self.chosen_beams(flat, precision)[:, None], axis=2)
        w = ops.reshape(halves, (*ops.shape(pmi)[:-1], self.rank, self.num_ant))
        return ops.swapaxes(w, -1, -2)

    @backend.keeps_64_bits
    def from_fields(self, n3: int, *, precision: str | None = None, **fields: Any) -> Tensor:
        """Map the standard's indices, as the class lists them, to [..., n3, num_ant, rank]."""
        pmi = self.pmi_from_fields(check_int("n3", n3, 1), **fields)
        w = self.for_subbands(n3).codewords(pmi, "double")
        return ops.cast(w, backend.COMPLEX[backend.resolve_precision(precision)])

    def pack_report(self, pmi: Tensor) -> Tensor:
        return bit_fields.join(self._report(pmi), self.report_bits(pmi.shape[1]))

    def report_lengths(self, pmi: Tensor) -> Tensor:
        return bit_fields.length_of(self._report(pmi))

    def _beam_fields(self, pmi: Tensor) -> list[Field]:
        return [Field(pmi[:, i : i + 1], bits_for(r)) for i, r in enumerate(self.beam_radices)]

    def _read_beams(self, reader: Reader) -> list[Tensor]:
        return [reader.read_digit(radix) for radix in self.beam_radices]

    def _checked(
        self, fields: Mapping[str, Any], own: Expected
    ) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
        """Return the reports' leading axes, and the fields with those axes joined."""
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


def from_polar(amplitudes: Tensor, phases: Tensor, turn: int) -> Tensor:
    """Join real `amplitudes` and integer `phases`, of which `turn` is 2 pi."""
    angles = 2 * np.pi * np.arange(turn) / turn
    parts = (
        ops.take(backend.like(f(angles), amplitudes), phases % turn, axis=0)
        for f in (np.cos, np.sin)
    )
    return backend.to_complex(*(amplitudes * part for part in parts))


def level_of(levels: np.ndarray, index: Tensor, precision: str) -> Tensor:
    """Look amplitudes up."""
    return ops.take(backend.as_tensor(levels, backend.REAL[precision]), index, axis=0)
