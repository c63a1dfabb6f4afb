"""The cluster models of TR 38.901, from the scenario's panel to an omnidirectional user."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops, randomness, tr38901
from sionna_cp.channels.built_in import BuiltIn, row_for_each_draw
from sionna_cp.scenarios.channel_config import ChannelConfig, Motion, RayModel
from sionna_cp.scenarios.scenario import URBAN_SECTOR_DEG


class Rays(BuiltIn[RayModel]):
    """CDL-A to CDL-E, UMa and UMi. With `sector_deg`, each draw has its own user azimuth."""

    def __init__(self, model: RayModel, config: ChannelConfig) -> None:
        super().__init__(model, config)
        carrier, panel, rx_polarizations = (
            model.carrier_ghz * 1e9,
            model.panel,
            1 if config.rx % 2 else 2,
        )
        sides = panel.rows, panel.columns, panel.polarizations
        spacings = model.vertical_spacing, model.horizontal_spacing
        user = tr38901.antenna_array(
            1, config.rx // rx_polarizations, rx_polarizations, "omni", carrier
        )
        station = tr38901.antenna_array(*sides, model.pattern, carrier, *spacings)
        self._paths: Any
        if model.delay_spread_ns is None:
            self._paths = tr38901.Urban(model.name, model.version, carrier, user, station)
        else:
            profile, spread = model.name[-1].upper(), model.delay_spread_ns * 1e-9
            self._paths = tr38901.CDL(profile, spread, carrier, user, station)

    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        # Sionna samples time step i at i / rate. Giving each step its own rate reaches arbitrary
        # instants on the same rays, without computing the symbols in between.
        steps, infinite = np.arange(instants.shape[1]), np.full(instants.shape, np.inf)
        rates = np.divide(steps, instants, out=infinite, where=instants != 0) * motion.symbol_rate
        return np.array(motion.speed, np.float32), rates.astype(np.float32)

    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        model, config, (speed, rates) = self._model, self._config, tables
        waits, count = rates.shape
        rates = (
            row_for_each_draw(rates[:, None, None, None, None], size, key)
            if waits > 1
            else rates[0]
        )
        sector: Any = model.sector_deg / URBAN_SECTOR_DEG
        if isinstance(self._paths, tr38901.CDL):
            sector = randomness.azimuths(key, size, model.sector_deg) if model.sector_deg else None
        a, tau = self._paths(size, speed, sector, count, rates)
        # The rounding of a matrix product depends on its size. The first transmission's data
        # instants are therefore mapped separately, so that further instants do not change them.
        data = config.timing.data
        parts = [x for x in (a[..., :data], a[..., data:]) if x.shape[-1] != 0]
        h = [tr38901.on_grid(x, tau, model.spacing_khz, config.subcarriers) for x in parts]
        shape = [None, None, None, count, config.subcarriers]
        return backend.with_shape(ops.concatenate(h, -2)[:, 0, :, 0], shape)
