"""Phase-shift keying on every antenna."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.phases import FreeSymbols, PhaseCodebook

MAX_ORDER = 4096


class PSKCodebook(PhaseCodebook):
    r"""A codebook with an independent phase-shift keying (PSK) symbol on each port.

    Port :math:`i` of :math:`n` sends :math:`w_i = \exp(2 \pi j d_i / m) / \sqrt{n}`. The first port
    is the phase reference, with :math:`d_0 = 0`. The precoding matrix indicator (PMI) is
    :math:`(d_1, \dots, d_{n-1})`, so a report has :math:`\lceil (n - 1) \log_2 m \rceil` bits.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 2 to 1024.
    m : `int`
        The number of phases, from 2 to 4096. For example, 2 gives BPSK and 4 gives QPSK.

    Examples
    --------
    >>> PSKCodebook(10, m=4).num_bits
    18
    """

    def __init__(self, num_ant: int, m: int) -> None:
        self.num_ant = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        self.m = self.modulus = check_int("m", m, 2, MAX_ORDER)
        self.radices = (self.m,) * (self.num_ant - 1)
        self.generator = np.eye(self.num_ant, dtype=np.int64)[1:]

    @property
    def free_symbols(self) -> FreeSymbols:
        to_pmi = self.generator.T.copy()
        to_pmi[0] = self.m - 1  # Subtracts the first antenna's symbol.
        return FreeSymbols(self.m, self.num_ant, to_pmi)

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant, "m": self.m}
