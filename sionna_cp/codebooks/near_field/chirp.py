"""Chirp CP, which is the project's extension of the paper's code to the near field."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.near_field.focusing import FocusingCodebook
from sionna_cp.codebooks.phases import equal_gain_entries

_PRIME = 2**31 - 1
_CANDIDATES = 1024


class ChirpCodebook(FocusingCodebook):
    r"""The part of a character-polynomial (CP) code of degree 2 that suits the near field.

    A spherical wave on a line of ports has a nearly quadratic phase. With :math:`n` ports half a
    wavelength apart, port :math:`x`, counted from port :math:`\lfloor n / 2 \rfloor`, sends

    .. math::

        w_x = \frac{1}{\sqrt{n}} \exp\left(\frac{2 \pi j}{p} (f_1 x + f_2 x^2)\right),

    with the prime :math:`p = 2^{31} - 1`. The precoding matrix indicator (PMI) is a number
    :math:`m` below :math:`N = 2^{\mathrm{bits}}`. It sets the angle by :math:`f_1 / p = m / N`, and
    the distance by :math:`f_2 / p = c \, (m g \bmod N) / N`, both rounded down. Here :math:`c` is
    ``reach / (8 nearest)``, and the integer :math:`g` keeps the codewords far apart. This is the
    project's extension, and is not in the paper.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 2 to 1024, in one line and of one polarisation.
    bits : `int`
        The length of a report, from 1 to 20.
    nearest : `float`
        The distance of the nearest user from the centre of the array, in wavelengths.
    farthest : `None` (default) | `float`
        The distance of the farthest user, by default ten times ``nearest``. It sets ``reach``.
    reach : `None` (default) | `float`
        The share of the nearest user's wavefront curvature up to which the codewords reach, from 0
        to 1. The default grows with ``bits``, and suits users who are uniform in distance.

    Examples
    --------
    At 30 GHz, 3 m are 300 wavelengths:

    >>> codebook = ChirpCodebook(256, bits=12, nearest=300)
    >>> codebook.size, round(codebook.reach, 2)
    (4096, 0.44)
    """

    def __init__(
        self,
        num_ant: int,
        *,
        bits: int,
        nearest: float,
        farthest: float | None = None,
        reach: float | None = None,
    ) -> None:
        super().__init__(num_ant, bits, nearest, farthest, reach)
        self.radices = (2**self.bits,)
        self._stride = _best_stride(self.size, self.depth)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        m, size = ops.cast(pmi, "int64"), self.size
        x = backend.like(np.arange(self.num_ant) - self.num_ant // 2, m)
        linear = m * _PRIME // size
        quadratic = m * self._stride % size * int(self.curvature * _PRIME) // size
        symbols = ops.cast((linear + quadratic * x) * x % _PRIME, "int32")
        return equal_gain_entries(symbols, _PRIME, precision)[..., None]


def _best_stride(size: int, depth: float) -> int:
    """Return the g for which the points `(m, depth (m g mod size))` have the largest spacing."""
    strides = np.arange(1, size // 2 + 1, -(-size // (2 * _CANDIDATES)))
    # A lattice has a vector no longer than about the square root of the area of its cell.
    steps = np.arange(1, min(size, 2 + int(1.1 * np.sqrt(size * depth))))[:, None]
    across = depth * ((steps * strides + size // 2) % size - size // 2)
    return int(strides[(steps * steps + across * across).min(axis=0).argmax()])
