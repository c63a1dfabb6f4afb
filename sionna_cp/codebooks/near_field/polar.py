"""The polar-domain codebook, which is the usual one for the near field."""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.near_field.focusing import FocusingCodebook


class PolarCodebook(FocusingCodebook):
    r"""The polar-domain codebook of Cui and Dai, whose beams focus on a grid of points.

    Each codeword has the exact phases of a spherical wave on a line of ports half a wavelength
    apart. The sines :math:`s` of the points' angles are evenly spaced from -1 to 1. Their distances
    :math:`r` lie on rings, on which :math:`(1 - s^2) / r` is evenly spaced from 0, the far field,
    to below ``reach / nearest``. The precoding matrix indicator (PMI) is the index of the angle,
    and then that of the ring.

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
        The share of the nearest user's wavefront curvature up to which the rings reach, from 0 to
        1. The default grows with ``bits``, and suits users who are uniform in distance.
    rings : `None` (default) | `int`
        The number of rings. The angles get all other codewords. By default, neighbours in angle and
        in distance are about equally alike.
    centred : `bool`, (default False)
        Moves all rings inwards by half a step, so that none is in the far field. This departs from
        the usual grid, and gains where there are few rings and no distant users.

    Examples
    --------
    At 30 GHz, 3 m are 300 wavelengths:

    >>> PolarCodebook(256, bits=12, nearest=300).radices
    (512, 8)
    """

    def __init__(
        self,
        num_ant: int,
        *,
        bits: int,
        nearest: float,
        farthest: float | None = None,
        reach: float | None = None,
        rings: int | None = None,
        centred: bool = False,
    ) -> None:
        super().__init__(num_ant, bits, nearest, farthest, reach)
        size, self.centred = 2**self.bits, bool(centred)
        balanced = min(size, math.ceil(math.sqrt(size * self.depth) - 0.5 * self.centred) or 1)
        self.rings = balanced if rings is None else check_int("rings", rings, 1, size, "2^bits")
        self.radices = (size // self.rings, self.rings)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        digits, n = ops.cast(pmi, backend.REAL[precision]), self.num_ant
        x = backend.like((np.arange(n) - (n - 1) / 2) / 2, digits)
        sine = (2 * digits[..., :1] + 1) / self.radices[0] - 1
        ring = (digits[..., 1:] + 0.5 * self.centred) * (8 * self.curvature / self.rings)
        inverse = ring / ops.maximum(1 - sine * sine, 1e-9)
        # This is the path to each port less that to the centre, in a form that holds at r = inf.
        excess = x * (x * inverse - 2 * sine)
        angle = 2 * math.pi * excess / (1 + ops.sqrt(ops.maximum(1 + inverse * excess, 0)))
        scale = 1 / math.sqrt(n)
        return backend.to_complex(scale * ops.cos(angle), scale * ops.sin(angle))[..., None]

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "rings": self.rings, "centred": self.centred}
