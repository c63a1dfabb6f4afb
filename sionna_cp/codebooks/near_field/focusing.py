"""What the near-field codebooks share, which is the range of wavefront curvatures that they cover.

On ports half a wavelength apart, a point at r wavelengths and at the angle whose sine is s gives
port x, counted from the centre, a phase of about `-x s / 2 + x^2 (1 - s^2) / (8 r)` turns.
"""

import math
from typing import Any

from sionna_cp.checks import check_int, check_real
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook

_MOST_BITS = 20


class FocusingCodebook(Codebook):
    """A codebook for a linear array, whose users are at least `nearest` wavelengths away."""

    def __init__(
        self, num_ant: int, bits: int, nearest: float, farthest: float | None, reach: float | None
    ) -> None:
        self.num_ant = n = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        self.bits = check_int("bits", bits, 1, _MOST_BITS)
        self.nearest = check_real("nearest, in wavelengths,", nearest, 1, 1e9)
        farthest = 10 * self.nearest if farthest is None else farthest
        tenth = check_real("farthest", farthest, self.nearest, 1e10) / 10
        # Few users are near, so a small codebook does better to leave out the sharpest curvatures.
        # This rule is a fit for users who are uniform in distance. Square roots are exact to the
        # last digit, so it gives the same codebook on every machine.
        fitted = math.sqrt(math.sqrt(2**self.bits * 8 * tenth / n**3)) / 2 * (self.nearest / tenth)
        self.reach = min(fitted, 1.0) if reach is None else check_real("reach", reach, 0, 1)
        #: The largest quadratic coefficient of the phase, in turns.
        self.curvature = self.reach / (8 * self.nearest)
        #: The RMS phase change over the ports from the whole range of quadratic coefficients, over
        #: that from the whole range of linear ones.
        self.depth = self.curvature * n / math.sqrt(15)

    @property
    def storage_bits(self) -> int:
        return 64  # One integer and one real number.

    def get_config(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("num_ant", "bits", "nearest", "reach")}
