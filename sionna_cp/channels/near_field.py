"""The near field of a linear array: a line of sight and point scatterers, with spherical waves.

Positions in the plane are complex numbers, in wavelengths. The ports lie on the real axis, half a
wavelength apart and centred on 0, and the user's antennas on a parallel line.
"""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.channels.built_in import BuiltIn, row_for_each_draw
from sionna_cp.scenarios.channel_config import Motion, NearFieldModel
from sionna_cp.search import covariance as cov

_SCATTERERS = 3


class NearField(BuiltIn[NearFieldModel]):
    """Draws the user and the scatterers uniformly in distance and in angle.

    The user moves along a straight line in a random direction, which gives the Doppler shifts.
    """

    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        return (motion.doppler_hz * instants / motion.symbol_rate).astype(np.float32)

    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        model, config = self._model, self._config
        uniforms = randomness.uniform(key, Purpose.POSITIONS, [2, size, 1 + _SCATTERERS])
        distances = model.nearest + (model.farthest - model.nearest) * uniforms[0]
        angles = math.radians(model.sector_deg) * (uniforms[1] - 0.5)
        points = backend.to_complex(distances * ops.sin(angles), distances * ops.cos(angles))
        k = 10 ** (model.k_factor_db / 10)
        direct = randomness.phasors(key, Purpose.SIGHT, [size, 1]) * math.sqrt(k / (k + 1))
        each = 1 / ((k + 1) * _SCATTERERS)
        scattered = randomness.gaussian(key, Purpose.FADING, [size, _SCATTERERS], each)
        heading = randomness.phasors(key, Purpose.AZIMUTH, [size, 1])
        return spherical_waves(
            points,
            ops.concatenate([direct, scattered], axis=1),
            cov.times(heading, row_for_each_draw(tables, size, key)),
            (config.rx, config.ports),
            model.relative_spacing * (np.arange(config.subcarriers) - config.subcarriers // 2),
        )


def spherical_waves(
    points: Tensor, gains: Tensor, moves: Tensor, antennas: tuple[int, int], offsets: np.ndarray
) -> Tensor:
    """Return the channels [batch, rx, ports, instants, subcarriers] of a geometry.

    `points` [batch, paths] are the user and then the scatterers, and `moves` [batch, instants] the
    user's displacements. `gains` [batch, paths] are each path's RMS amplitude over the ports, with
    its phase between the arrays' centres. `offsets` are the subcarriers' distances from the
    carrier, as fractions of it. Delays count from that of the line of sight.
    """
    rx, ports = (backend.like((np.arange(n) - (n - 1) / 2) / 2, points) for n in antennas)
    # The axes are [batch, paths, rx, ports, instants or subcarriers].
    user, scatterers = points[:, :1, None, None, None], points[:, 1:, None, None, None]
    at_rest, ports = rx[:, None, None], ports[:, None]

    def excess(receivers: Tensor) -> Tensor:
        """Return each path's length less that between the centres."""
        bounced = _excess(scatterers, -ports) + _excess(user - scatterers, receivers)
        return ops.concatenate([_excess(user, receivers - ports), bounced], axis=1)

    lengths = _length(points)[..., None, None, None]
    amplitudes = lengths / (lengths + _excess(points[..., None, None, None], -ports))
    amplitudes *= ops.rsqrt(ops.mean(amplitudes**2, axis=3, keepdims=True))
    detours = lengths + _length(points - points[:, :1])[..., None, None, None] - lengths[:, :1]
    in_time = _waves(excess(at_rest + moves[:, None, None, None]))
    in_time = cov.times(in_time, amplitudes) * gains[..., None, None, None]
    in_frequency = _waves((detours + excess(at_rest)) * backend.like(offsets, lengths))
    return sum(
        in_time[:, i, ..., None] * in_frequency[:, i, :, :, None] for i in range(points.shape[1])
    )


def _length(vector: Tensor) -> Tensor:
    return ops.sqrt(cov.power(vector))


def _excess(vector: Tensor, change: Tensor) -> Tensor:
    """Return `|vector + change| - |vector|`, without the rounding error of that difference."""
    squares = ops.real((2 * vector + change) * ops.conj(change))
    return squares * cov.inverse_or_zero(_length(vector + change) + _length(vector))


def _waves(wavelengths: Tensor) -> Tensor:
    angles = -2 * math.pi * wavelengths
    return backend.to_complex(ops.cos(angles), ops.sin(angles))
