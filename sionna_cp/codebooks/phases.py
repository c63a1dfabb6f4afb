"""Equal-gain codewords whose phases are a linear function of the digits."""

import dataclasses
import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook

_MAX_TABLE = 1 << 16


def modular_product(digits: Tensor, matrix: np.ndarray, modulus: int) -> Tensor:
    """Return `digits @ matrix % modulus`, [..., columns], for a `matrix` [rows, columns]."""
    dtype = "int32" if len(matrix) * modulus**2 < 2**31 else "int64"
    terms = ops.cast(digits, dtype)[..., None] * backend.as_tensor(matrix, dtype)
    return ops.cast(ops.sum(terms, axis=-2) % modulus, "int32")


def centred_phases(modulus: int) -> np.ndarray:
    """Return each symbol's phase [modulus], in (-pi, pi]."""
    symbols = np.arange(modulus)
    return np.asarray(
        2 * np.pi * np.where(2 * symbols > modulus, symbols - modulus, symbols) / modulus
    )


def equal_gain_entries(symbols: Tensor, modulus: int, precision: str) -> Tensor:
    """Map symbols [..., num_ant] to `exp(2 pi j symbols / modulus) / sqrt(num_ant)`."""
    scale = 1 / math.sqrt(symbols.shape[-1])
    if modulus <= _MAX_TABLE:
        table = scale * np.exp(2j * np.pi * np.arange(modulus) / modulus)
        return ops.take(backend.as_tensor(table, backend.COMPLEX[precision]), symbols, axis=0)
    angle = ops.cast(symbols, backend.REAL[precision]) * (2 * math.pi / modulus)
    return backend.to_complex(scale * ops.cos(angle), scale * ops.sin(angle))


@dataclasses.dataclass(frozen=True)
class FreeSymbols:
    """The structure of a codebook in which any `count` ports can take arbitrary symbols.

    This holds up to a common phase. The symbols of the other ports follow by Lagrange
    interpolation through `points`, modulo the prime `modulus`. If all ports are free, `points` may
    be empty, and then `modulus` need not be prime. The matrix `to_pmi` [num_ant, num_digits] maps
    a codeword's symbols, at any common phase, to its PMI.
    """

    modulus: int
    count: int
    to_pmi: np.ndarray
    points: tuple[int, ...] = ()


class PhaseCodebook(Codebook):
    """A constant-envelope codebook whose phase indices, or symbols, form a linear code.

    The symbols are `digits @ generator % modulus`, and the codeword is
    `exp(2 pi j symbols / modulus) / sqrt(num_ant)`.
    """

    modulus: int
    # The integer generator matrix, [num_digits, num_ant].
    generator: np.ndarray

    @property
    def free_symbols(self) -> FreeSymbols | None:
        """The algebraic structure that the tree search needs, or `None` if there is none."""
        return None

    @property
    def storage_bits(self) -> int:
        return 0

    def symbols(self, pmi: Tensor) -> Tensor:
        """Return the phase index of each port, without checking the digits.

        Parameters
        ----------
        pmi : [..., num_digits], `int32`
            A tensor of valid precoding matrix indicators.

        Returns
        -------
        symbols : [..., num_ant], `int32`
            Integers in ``range(modulus)``. A port's phase is ``2 pi symbol / modulus``, where the
            attribute ``modulus`` is the number of possible phases.
        """
        return modular_product(pmi, self.generator, self.modulus)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        return equal_gain_entries(self.symbols(pmi), self.modulus, precision)[..., None]
