"""Oversampled DFT beams."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.phases import PhaseCodebook


class DFTCodebook(PhaseCodebook):
    """The beams of a uniform linear array. The PMI is the beam number l.

    Antenna i sends `exp(2 pi j l i / (num_ant oversampling)) / sqrt(num_ant)`.

    With several `rows`, the array is planar, with the row running fastest. The PMI is then a beam
    along the columns and one along the rows, each oversampled.

    >>> DFTCodebook(8, oversampling=4).num_bits, DFTCodebook(32, 4, rows=4).radices
    (5, (32, 16))
    """

    def __init__(self, num_ant: int, oversampling: int = 1, *, rows: int = 1) -> None:
        self.num_ant = check_int("num_ant", num_ant, 1, MAX_ANTENNAS)
        self.oversampling = check_int("oversampling", oversampling, 1, 2**30 // self.num_ant)
        self.rows = check_int("rows", rows, 1)
        if self.num_ant % self.rows:
            raise ValueError(f"rows must divide num_ant = {self.num_ant}, got {rows}.")
        self.modulus = self.num_ant * self.oversampling
        sides = [side for side in (self.num_ant // self.rows, self.rows) if side > 1] or [1]
        self.radices = tuple(side * self.oversampling for side in sides)
        self.generator = np.indices(sides).reshape(len(sides), -1) * (self.num_ant // np.c_[sides])

    def get_config(self) -> dict[str, Any]:
        planar = {"rows": self.rows} if self.rows > 1 else {}
        return {"num_ant": self.num_ant, "oversampling": self.oversampling, **planar}
