"""Trellis CP, which is the project's extension of the paper's code to any array size."""

import math
from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS
from sionna_cp.codebooks.trellis.windows import SlidingWindowCodebook

_PRIME, _WINDOW = 65521, 8
# By a port's share of the bits. Each was the best of 1,500 random ones on Rayleigh fading, with
# other draws than any test uses. Changing them would change what a report means.
_MULTIPLIERS = np.array([37555, 31449, 17140, 24833, 19386])
_MOST_SHARE = len(_MULTIPLIERS) - 1
# The first port takes a fifth of the bits, up to this many, so that the trellis opens quickly.
_MOST_FOR_FIRST = 5


class TrellisCPCodebook(SlidingWindowCodebook):
    r"""A character-polynomial (CP) code for any number of ports, with a Viterbi search.

    The report's bits are shared evenly among the ports, except that the first takes up to 5. A
    window of 8 bits slides along the report. If :math:`s_i` is the number in that window after the
    share of port :math:`i`, the port sends

    .. math::

        w_i = \frac{1}{\sqrt{n}} \exp\left(\frac{2 \pi j \, a_i s_i}{65521}\right),

    where :math:`n` is ``num_ant``, and :math:`a_i` is one of five fixed integers, chosen by the
    size of the share. That is a CP code of degree 1, whose evaluation points carry the message. It
    has a constant envelope, and assumes no array geometry. It is this project's extension, and is
    not in the paper.

    The digits of the precoding matrix indicator (PMI) are the report's bits, so any bits are a
    valid report. The search takes time that is linear in the ports. It is heuristic above 12 bits.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 2 to 1024.
    bits : `int`
        The length of a report, from half a bit to 4 bits for each port.

    Examples
    --------
    >>> codebook = TrellisCPCodebook(64, bits=100)
    >>> codebook.num_bits, codebook.storage_bits
    (100, 96)
    """

    def __init__(self, num_ant: int, *, bits: int) -> None:
        n = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        bits = check_int("bits", bits, math.ceil(n / 2), _MOST_SHARE * n, "4 for each port")
        first = max(min(bits // 5, _MOST_FOR_FIRST), bits - _MOST_SHARE * (n - 1))
        shares = np.r_[first, np.diff(np.arange(n) * (bits - first) // (n - 1))]
        kinds = shares.clip(max=_MOST_SHARE)
        kinds[1:][shares[1:] + shares[:-1] == 0] = 2  # Otherwise two ports would always be equal.
        symbols = np.outer(_MULTIPLIERS[kinds], range(2**_WINDOW)) % _PRIME
        super().__init__(shares, symbols / _PRIME)

    @property
    def storage_bits(self) -> int:
        return (len(_MULTIPLIERS) + 1) * _PRIME.bit_length()

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant, "bits": self.num_digits}
