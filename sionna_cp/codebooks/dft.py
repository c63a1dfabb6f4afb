"""Oversampled DFT beams."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.phases import PhaseCodebook


class DFTCodebook(PhaseCodebook):
    """The beams of a uniform linear array. The PMI is the beam number l.

    Antenna i sends `exp(2 pi j l i / (num_ant oversampling)) / sqrt(num_ant)`.

    >>> DFTCodebook(8, oversampling=4).num_bits
    5
    """

    def __init__(self, num_ant: int, oversampling: int = 1) -> None:
        self.num_ant = check_int("num_ant", num_ant, 1, MAX_ANTENNAS)
        self.oversampling = check_int("oversampling", oversampling, 1, 2**30 // self.num_ant)
        self.modulus = self.num_ant * self.oversampling
        self.radices = (self.modulus,)
        self.generator = np.arange(self.num_ant)[None]

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant, "oversampling": self.oversampling}
