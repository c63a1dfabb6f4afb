"""Sionna's urban macro and micro cells."""

from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, phy, tf
from sionna_cp.channels.rays import RaySource
from sionna_cp.channels.source import Request
from sionna_cp.scenarios.scenario import URBAN_SECTOR_DEG
from sionna_cp.scenarios.setup import Setup


class UrbanSource(RaySource):
    """UMa and UMi without path loss or shadowing. Each draw is a drop of one user."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if not 0.5 <= (ghz := setup.scenario.carrier_ghz) <= 100:
            self.cautions = (f"carrier_ghz = {ghz:g} is outside TR 38.901's range, 0.5 to 100.",)

    def _build(self, carrier: float, user: Any, station: Any) -> Any:
        kind = {"uma": "UMa", "umi": "UMi"}[str(self._setup.scenario.channel)]
        model = getattr(phy.channel.tr38901, kind)(
            carrier,
            "low",
            user,
            station,
            "downlink",
            enable_pathloss=False,
            enable_shadow_fading=False,
            precision="single",
        )
        # Sionna branches on the carrier. As a tensor that needs AutoGraph, which takes seconds.
        model._scenario._carrier_frequency = np.float32(carrier)
        return model

    def _paths(self, request: Request, steps: int, rates: Tensor) -> tuple[Tensor, Tensor]:
        self._model.set_topology(*self._drop(request.size))
        a, tau = self._model(request.size, steps, rates)
        return a, tau

    def _drop(self, size: Tensor) -> tuple[Tensor, ...]:
        """Return the arguments of `set_topology`."""
        scenario, speed = self._setup.scenario, tf.constant(self._speed, tf.float32)
        user, station, held, mounted, velocity, indoors = phy.channel.gen_single_sector_topology(
            size,
            1,
            scenario.channel,
            min_ut_velocity=speed,
            max_ut_velocity=speed,
            precision="single",
        )
        # Turning the panel towards the user narrows the sector, and turning it away widens it.
        off_axis = tf.atan2(user[..., 1:2], user[..., :1]) - mounted[..., :1]
        turn = off_axis * (1 - scenario.sector_deg / URBAN_SECTOR_DEG)
        mounted += turn * tf.constant([1.0, 0, 0])
        return user, station, held, mounted, velocity, indoors
