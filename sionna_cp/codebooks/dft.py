"""Oversampled DFT beams."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.phases import PhaseCodebook


class DFTCodebook(PhaseCodebook):
    r"""Oversampled discrete Fourier transform (DFT) beams for a uniform linear or planar array.

    On a linear array of :math:`n` ports with the oversampling factor :math:`O`, the precoding
    matrix indicator (PMI) is the beam index :math:`l`, from 0 to :math:`n O - 1`. Port :math:`i`,
    counted from 0, sends

    .. math::

        w_i = \frac{1}{\sqrt{n}} \exp\left(\frac{2 \pi j l i}{n O}\right).

    On a planar array, a codeword is the Kronecker product of a horizontal and a vertical beam,
    each of which is oversampled. The PMI has their two indices, in that order.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 1 to 1024.
    oversampling : `int`, (default 1)
        The oversampling factor along each axis. With 1, the beams are orthogonal.
    rows : `int`, (default 1)
        The number of rows of the array, which must divide ``num_ant``. The row varies fastest
        along the ports.

    Examples
    --------
    >>> DFTCodebook(8, oversampling=4).num_bits
    5
    >>> DFTCodebook(32, oversampling=4, rows=4).radices
    (32, 16)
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
