"""Sionna's TR 38.901 models, with the speed and the sampling instants as inputs of each call.

A call returns Sionna's path gains and delays, with step i sampled at the time i / rates[..., i].
This is the only file that uses Sionna's private attributes.
"""

import types
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, block_options, on_tensorflow, ops, phy, to_complex

_RAYS_AT_ONCE = 1 << 20


def antenna_array(
    rows: int, columns: int, polarizations: int, pattern: str, carrier_hz: float, *spacings: float
) -> Any:
    """Return an `AntennaArray`. The vertical spacing comes first, in wavelengths."""
    kind = ("single", "V") if polarizations == 1 else ("dual", "cross")
    return phy.channel.tr38901.AntennaArray(
        rows, columns, *kind, pattern, carrier_hz, *spacings, **block_options()
    )


class CDL:
    """A clustered delay line whose transmit panel can be rotated in azimuth for each draw."""

    def __init__(self, profile: str, delay_spread: float, carrier_hz: float, *arrays: Any) -> None:
        self._model = phy.channel.tr38901.CDL(
            profile, delay_spread, carrier_hz, *arrays, "downlink", **block_options()
        )
        if on_tensorflow():
            self._coefficients = self._model._cir_sampler
        else:
            _sum_rays_in_parts(self._model._cir_gen)

    def __call__(
        self, size: Tensor, speed: Tensor, azimuths: Tensor, steps: int, rates: Tensor
    ) -> Any:
        """Draw the paths. `azimuths` [size] is None for a panel that is never rotated."""

        def rotated(steps: int, rates: Tensor, k_factor: Tensor, rays: Any, topology: Any) -> Any:
            topology.tx_orientations = _yaws(azimuths[:, None, None])
            return self._coefficients(steps, rates, k_factor, rays, topology)

        # Sionna fixes one speed and one orientation when the model is built.
        self._model._min_speed = self._model._max_speed = speed
        if azimuths is not None and on_tensorflow():
            self._model._cir_sampler = rotated
        elif azimuths is not None:
            self._model._bs_orientation = _yaws(azimuths[:, None])
        return self._model(size, steps, rates)


def _yaws(angles: Tensor) -> Tensor:
    """Map azimuths [..., 1] to Sionna's orientations [..., 3]."""
    return angles * ops.convert_to_tensor([1.0, 0.0, 0.0])


class Urban:
    """UMa or UMi without path loss or shadowing. Each draw is a drop of one user."""

    def __init__(self, name: str, version: str, carrier_hz: float, *arrays: Any) -> None:
        self._name = name
        kind = {"uma": phy.channel.tr38901.UMa, "umi": phy.channel.tr38901.UMi}[name]
        options = {"enable_pathloss": False, "enable_shadow_fading": False, **block_options()}
        options |= {} if on_tensorflow() else {"spec_version": version}
        self._model = kind(carrier_hz, "low", *arrays, "downlink", **options)
        if on_tensorflow():
            # Sionna branches on the carrier frequency. A tensor would need AutoGraph, which takes
            # seconds.
            self._model._scenario._carrier_frequency = np.float32(carrier_hz)
        else:
            _sum_rays_in_parts(self._model._cir_sampler)

    def __call__(
        self, size: Tensor, speed: Tensor, sector: float, steps: int, rates: Tensor
    ) -> Any:
        """Draw the paths. `sector` is the users' angular range as a multiple of Sionna's sector."""
        if not on_tensorflow():
            speed = float(speed)
            self._model.reset_topology()  # Sionna 2 would keep the last drop's size and floors.
        user, station, user_orientation, bs_orientation, velocity, indoors = (
            phy.channel.gen_single_sector_topology(
                size,
                1,
                self._name,
                min_ut_velocity=speed,
                max_ut_velocity=speed,
                **block_options(),
            )
        )
        # Turning the panel towards the user narrows the sector, and turning it away widens it.
        off_axis = ops.arctan2(user[..., 1:2], user[..., :1]) - bs_orientation[..., :1]
        bs_orientation = bs_orientation + _yaws(off_axis * (1 - sector))
        self._model.set_topology(user, station, user_orientation, bs_orientation, velocity, indoors)
        return self._model(size, steps, rates)


def _sum_rays_in_parts(generator: Any) -> None:
    """Make Sionna 2's coefficient generator sum the rays of only a few draws at a time.

    It holds each ray at each antenna pair and instant, which for a batch can take gigabytes. All
    random numbers are drawn before this step, so the channels do not change.
    """
    whole, pairs = generator._step_11, generator._tx_array.num_ant * generator._rx_array.num_ant

    def part(x: Any, draws: slice) -> Any:
        if ops.is_tensor(x):
            return x[draws] if x.ndim > 1 else x
        if not hasattr(x, "__dict__"):
            return x
        return types.SimpleNamespace(**{name: part(y, draws) for name, y in vars(x).items()})

    def in_parts(phases: Tensor, topology: Any, k: Tensor, rays: Any, t: Tensor, c_ds: Any) -> Any:
        size = max(1, _RAYS_AT_ONCE // (rays.aoa[0].numel() * pairs * t.shape[-1]))
        parts = [
            whole(*(part(x, slice(i, i + size)) for x in (phases, topology, k, rays, t, c_ds)))
            for i in range(0, len(phases), size)
        ]
        return tuple(ops.concatenate(list(each)) for each in zip(*parts, strict=True))

    generator._step_11 = in_parts


def on_grid(a: Tensor, tau: Tensor, spacing_khz: float, subcarriers: int) -> Tensor:
    """Map Sionna's path gains and delays to its frequency response, which has seven axes."""
    a, tau = ops.convert_to_tensor(a), ops.convert_to_tensor(tau)
    spacing = spacing_khz * 1e3
    frequencies = phy.channel.subcarrier_frequencies(subcarriers, spacing, **block_options())
    if len(tau.shape) > 4:  # Each pair of antennas has delays of its own.
        return phy.channel.cir_to_ofdm_channel(frequencies, a, tau)
    # Sionna's function applies each path's phase separately for each antenna and instant. One real
    # matrix product is many times faster.
    angles = -2 * np.pi * frequencies * tau[..., None]
    cos, sin = ops.cos(angles), ops.sin(angles)
    taps = ops.concatenate([ops.real(a), ops.imag(a)], axis=5)
    parts = (ops.concatenate(x, axis=3) for x in ([cos, -sin], [sin, cos]))
    return to_complex(*(ops.einsum("burtpls,butlf->burtpsf", taps, x) for x in parts))


def transmit_array(model: Any, ports: int) -> Any:
    """Return the `PanelArray` behind the ports of a user's TR 38.901 model, or None."""
    array, cell = getattr(model, "_tx_array", None), getattr(model, "_scenario", None)
    if cell is not None and hasattr(cell, "bs_array"):
        array = cell.bs_array if cell.direction == "downlink" else cell.ut_array
    fits = array is not None and hasattr(array, "num_panels") and int(array.num_ant) == ports
    return array if fits else None
