"""Sionna's TR 38.901 models, with the speed and the sampling instants as inputs of each call.

A call returns Sionna's path gains and delays, with step i sampled at the time i / rates[..., i].
This is the only file that uses Sionna's private attributes.
"""

from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, phy, tf


def antenna_array(
    rows: int, columns: int, polarizations: int, pattern: str, carrier_hz: float, *spacings: float
) -> Any:
    """Return an `AntennaArray`. The vertical spacing comes first, in wavelengths."""
    kind = ("single", "V") if polarizations == 1 else ("dual", "cross")
    return phy.channel.tr38901.AntennaArray(
        rows, columns, *kind, pattern, carrier_hz, *spacings, precision="single"
    )


class CDL:
    """A clustered delay line whose transmit panel can be rotated in azimuth for each draw."""

    def __init__(self, profile: str, delay_spread: float, carrier_hz: float, *arrays: Any) -> None:
        self._model = phy.channel.tr38901.CDL(
            profile, delay_spread, carrier_hz, *arrays, "downlink", precision="single"
        )
        self._coefficients = self._model._cir_sampler

    def __call__(
        self, size: Tensor, speed: Tensor, azimuths: Tensor | None, steps: int, rates: Tensor
    ) -> Any:
        def rotated(steps: int, rates: Tensor, k_factor: Tensor, rays: Any, topology: Any) -> Any:
            if azimuths is not None:
                topology.tx_orientations = azimuths[:, None, None] * tf.constant([1.0, 0, 0])
            return self._coefficients(steps, rates, k_factor, rays, topology)

        # Sionna fixes one speed and one orientation when the model is built.
        self._model._min_speed = self._model._max_speed = speed
        self._model._cir_sampler = rotated
        return self._model(size, steps, rates)


class Urban:
    """UMa or UMi without path loss or shadowing. Each draw is a drop of one user."""

    def __init__(self, name: str, carrier_hz: float, *arrays: Any) -> None:
        self._name = name
        kind = {"uma": phy.channel.tr38901.UMa, "umi": phy.channel.tr38901.UMi}[name]
        losses = {"enable_pathloss": False, "enable_shadow_fading": False}
        self._model = kind(carrier_hz, "low", *arrays, "downlink", **losses, precision="single")
        # Sionna branches on the carrier frequency. A tensor would need AutoGraph, which takes
        # seconds.
        self._model._scenario._carrier_frequency = np.float32(carrier_hz)

    def __call__(
        self, size: Tensor, speed: Tensor, sector: float, steps: int, rates: Tensor
    ) -> Any:
        """Draw the paths. `sector` is the users' angular range as a multiple of Sionna's sector."""
        user, station, user_orientation, bs_orientation, velocity, indoors = (
            phy.channel.gen_single_sector_topology(
                size,
                1,
                self._name,
                min_ut_velocity=speed,
                max_ut_velocity=speed,
                precision="single",
            )
        )
        # Turning the panel towards the user narrows the sector, and turning it away widens it.
        off_axis = tf.atan2(user[..., 1:2], user[..., :1]) - bs_orientation[..., :1]
        bs_orientation += off_axis * (1 - sector) * tf.constant([1.0, 0, 0])
        self._model.set_topology(user, station, user_orientation, bs_orientation, velocity, indoors)
        return self._model(size, steps, rates)


def on_grid(a: Tensor, tau: Tensor, spacing_khz: float, subcarriers: int) -> Tensor:
    """Map Sionna's path gains and delays to its frequency response, which has seven axes."""
    a, tau = tf.convert_to_tensor(a), tf.convert_to_tensor(tau)
    frequencies = phy.channel.subcarrier_frequencies(subcarriers, spacing_khz * 1e3, "single")
    if len(tau.shape) > 4:  # Each pair of antennas has delays of its own.
        return phy.channel.cir_to_ofdm_channel(frequencies, a, tau)
    # Sionna's function applies each path's phase separately for each antenna and instant. One real
    # matrix product is many times faster.
    angles = -2 * np.pi * frequencies * tau[..., None]
    cos, sin = tf.cos(angles), tf.sin(angles)
    taps = tf.concat([tf.math.real(a), tf.math.imag(a)], axis=5)
    parts = (tf.concat(x, axis=3) for x in ([cos, -sin], [sin, cos]))
    return tf.complex(*(tf.einsum("burtpls,butlf->burtpsf", taps, x) for x in parts))


def transmit_array(model: Any, ports: int) -> Any:
    """Return the `PanelArray` behind the ports of a user's TR 38.901 model, or None."""
    array, cell = getattr(model, "_tx_array", None), getattr(model, "_scenario", None)
    if cell is not None and hasattr(cell, "bs_array"):
        array = cell.bs_array if cell.direction == "downlink" else cell.ut_array
    fits = array is not None and hasattr(array, "num_panels") and int(array.num_ant) == ports
    return array if fits else None
