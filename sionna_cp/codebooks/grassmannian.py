"""A codebook from a numerical Grassmannian line packing."""

import functools
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook
from sionna_cp.codebooks.packing import pack_lines

_MAX_LINES = 2048


class GrassmannianCodebook(Codebook):
    """Unit vectors that are spread as far apart as possible, as a Grassmannian line packing.

    Alternating projection seeks the lowest coherence, which is the largest ``|u^H v|`` between two
    codewords. It runs when the codewords are first needed. Both ends must store the result, and
    the codewords do not have a constant envelope. The precoding matrix indicator (PMI) is the
    codeword's index.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 1 to 1024.
    size : `int`
        The number of codewords, from 1 to 2048.
    seed : `int`, (default 0)
        The seed of the random starting points.
    lines : `None` (default) | [size, num_ant, 2], `float`
        The real and imaginary parts of an existing packing, to use instead of computing one.
        Saved models include it, because another linear algebra library may give a different
        packing for the same seed.

    Examples
    --------
    >>> GrassmannianCodebook(4, size=16).num_bits
    4
    """

    def __init__(self, num_ant: int, size: int, seed: int = 0, lines: Any = None) -> None:
        self.num_ant = check_int("num_ant", num_ant, 1, MAX_ANTENNAS)
        self.radices = (check_int("size", size, 1, _MAX_LINES),)
        self.seed = check_int("seed", seed, 0)
        self._lines = None if lines is None else np.array(lines, float)
        if self._lines is not None and self._lines.shape != (size, num_ant, 2):
            raise ValueError(
                f"lines must have shape {(size, num_ant, 2)}, got {self._lines.shape}."
            )

    @functools.cached_property
    def lines(self) -> np.ndarray:
        """The codewords as a complex NumPy array of unit vectors, [size, num_ant]."""
        if self._lines is None:
            return pack_lines(self.num_ant, self.size, self.seed)
        return self._lines[..., 0] + 1j * self._lines[..., 1]

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        table = backend.as_tensor(self.lines[..., None], backend.COMPLEX[precision])
        return ops.take(table, pmi[..., 0], axis=0)

    def get_config(self) -> dict[str, Any]:
        lines = np.stack([self.lines.real, self.lines.imag], axis=-1).tolist()
        return {"num_ant": self.num_ant, "size": self.size, "seed": self.seed, "lines": lines}

    def __repr__(self) -> str:
        return f"GrassmannianCodebook(num_ant={self.num_ant}, size={self.size}, seed={self.seed})"
