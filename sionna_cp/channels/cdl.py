"""Sionna's clustered delay lines."""

from typing import Any

from sionna_cp.backend import phy
from sionna_cp.channels.rays import RaySource
from sionna_cp.channels.source import Request


class CDLSource(RaySource):
    """CDL-A to E."""

    def _build(self, carrier: float, user: Any, station: Any) -> Any:
        scenario = self._setup.scenario
        profile, spread = str(scenario.channel)[-1].upper(), scenario.delay_spread_ns * 1e-9
        return phy.channel.tr38901.CDL(
            profile,
            spread,
            carrier,
            user,
            station,
            "downlink",
            min_speed=self._speed,
            precision="single",
        )

    def _place(self, request: Request) -> None:
        pass
