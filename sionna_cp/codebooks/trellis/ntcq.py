"""Noncoherent trellis-coded quantisation, which the paper names as a rival."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.trellis.windows import SlidingWindowCodebook

# For each rate, the length of the shift register, and the taps that give each bit of the phase
# index, least significant first. These are the feedforward forms of the two codes.
_CODES = {1: (3, (0b010, 0b101)), 2: (5, (0b00100, 0b01001, 0b10010))}


class NTCQCodebook(SlidingWindowCodebook):
    """Noncoherent trellis-coded quantisation (NTCQ), after Choi, Chance, Love and Madhow.

    The codewords are those of a classical trellis code, with one symbol on each port. At rate 1,
    that is Gray-mapped QPSK from the 4-state convolutional code (5, 7). At rate 2, it is
    Ungerboeck's 8-state code for 8-PSK, whose parity checks are (11, 02, 04) in octal. The report
    starts with the encoder's state, which takes 2 or 3 bits. The digits of the precoding matrix
    indicator (PMI) are the report's bits, and the search is that of :class:`TrellisCPCodebook`.

    These details are not confirmed by the NTCQ paper (arXiv:1305.4976), of which only the abstract
    was at hand.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 2 to 1024.
    rate : 1 | 2
        The feedback bits for each port.

    Examples
    --------
    >>> NTCQCodebook(32, rate=2).num_bits
    67
    """

    def __init__(self, num_ant: int, rate: int) -> None:
        n = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        self.rate = check_int("rate", rate, 1, 2)
        window, taps = _CODES[self.rate]
        symbols = [
            sum((content & tap).bit_count() % 2 << i for i, tap in enumerate(taps))
            for content in range(2**window)
        ]
        shares = np.array([window] + [self.rate] * (n - 1))
        super().__init__(shares, np.tile(symbols, (n, 1)) / 2 ** len(taps))

    @property
    def storage_bits(self) -> int:
        return self.window * (self.rate + 1)

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant, "rate": self.rate}
