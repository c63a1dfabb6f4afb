"""Sionna's clustered delay lines."""

from typing import Any

from sionna_cp.backend import Tensor, phy, tf
from sionna_cp.channels import randomness
from sionna_cp.channels.rays import RaySource
from sionna_cp.channels.source import Request
from sionna_cp.channels.timing import instants


class CDLSource(RaySource):
    """CDL-A to E. With `sector_deg`, each draw turns the panel by an azimuth of its own."""

    def _build(self, carrier: float, user: Any, station: Any) -> Any:
        scenario = self._setup.scenario
        profile, spread = str(scenario.channel)[-1].upper(), scenario.delay_spread_ns * 1e-9
        cdl = phy.channel.tr38901.CDL(
            profile,
            spread,
            carrier,
            user,
            station,
            "downlink",
            min_speed=self._speed,
            precision="single",
        )
        if scenario.sector_deg:
            cdl._cir_sampler = _TurnedPanel(cdl._cir_sampler)
        return cdl

    def reads(self) -> set[str]:
        # Spacings are in wavelengths, so the carrier acts only through the Doppler shift.
        ages = self._speed > 0 and instants(self._setup.scenario, self.varies_in_slot).any()
        return (super().reads() | {"delay_spread_ns"}) - (set() if ages else {"carrier_ghz"})

    def _paths(self, request: Request, steps: int, rates: Tensor) -> tuple[Tensor, Tensor]:
        if sector_deg := self._setup.scenario.sector_deg:
            self._model._cir_sampler.azimuths = randomness.azimuths(
                request.key, request.size, sector_deg
            )
        return self._model(request.size, steps, rates)


class _TurnedPanel:
    """Stands before Sionna's coefficient generator, as `CDL` has one orientation for all draws."""

    #: [batch], in radians.
    azimuths: Tensor

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __call__(
        self, steps: int, rates: Tensor, k_factor: Tensor, rays: Any, topology: Any
    ) -> Any:
        topology.tx_orientations = self.azimuths[:, None, None] * tf.constant([1.0, 0, 0])
        return self._generator(steps, rates, k_factor, rays, topology)
