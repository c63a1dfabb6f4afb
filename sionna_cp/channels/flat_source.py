"""The narrowband models as a source: flat over the band and over a slot."""

import math

import numpy as np

from sionna_cp.backend import Tensor, tf
from sionna_cp.channels import jakes, randomness
from sionna_cp.channels.flat import FlatChannel
from sionna_cp.channels.randomness import Purpose
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.scenarios.setup import Setup


class FlatSource(ChannelSource):
    """Rayleigh, Rician and narrowband CDL. The fading ages as Jakes says; a line of sight stays."""

    varies_in_slot = False

    def __init__(self, setup: Setup) -> None:
        self._scenario = setup.scenario
        self._antennas = setup.rx, setup.panel.ports
        self._rows = setup.panel.rows

    def reads(self) -> set[str]:
        s, (rx, _) = self._scenario, self._antennas
        ages = s.speed_kmh > 0 and s.spans_slots
        applies = {
            "sector_deg": s.channel != "rayleigh",
            "panel_rows": s.channel != "rayleigh" or s.tx_correlation > 0,
            "tx_correlation": s.channel == "rayleigh",
            "rx_correlation": s.channel == "rayleigh" and rx > 1,
            "k_factor_db": s.channel == "rician",
            "speed_kmh": s.spans_slots,
            "feedback_delay": s.speed_kmh > 0,
            "carrier_ghz": ages,
            "subcarrier_spacing_khz": ages,
        }
        return {"normalize_draws", *filter(applies.get, applies)}

    def draw(self, request: Request) -> Tensor:
        model, key = self._model(), request.key
        receive, spread, transmit, sight = (
            tf.constant(np.asarray(x, np.complex64))
            for x in (model.receive, model.spread, model.transmit, model.sight)
        )
        if self._scenario.sector_deg:
            azimuths = randomness.azimuths(key, request.size, self._scenario.sector_deg)
            transmit = _turned(transmit, model.transmit_deg, azimuths, self._rows)
            sight = _turned(sight, model.sight_deg, azimuths, self._rows)
        fading = jakes.fading(self._scenario, request, model.spread.shape)
        direct = randomness.phasors(key, Purpose.SIGHT, [request.size, 1, 1]) * sight
        h = receive @ (spread * fading) @ transmit + direct
        return tf.transpose(h, [1, 2, 3, 0])[..., None]

    def _model(self) -> FlatChannel:
        scenario, antennas, rows = self._scenario, self._antennas, self._rows
        if scenario.channel == "rayleigh":
            return FlatChannel.rayleigh(
                *antennas, scenario.tx_correlation, scenario.rx_correlation, tx_rows=rows
            )
        if scenario.channel == "rician":
            return FlatChannel.rician(*antennas, scenario.k_factor_db, tx_rows=rows)
        return FlatChannel.narrowband_cdl(
            *antennas, str(scenario.channel).split("-")[1], tx_rows=rows
        )


def _turned(waves: Tensor, degrees: np.ndarray | None, azimuths: Tensor, rows: int) -> Tensor:
    """Map plane waves [count, ports] to [batch, count, ports], for panels turned by `azimuths`."""
    if degrees is None:
        return waves
    angles = tf.constant(np.radians(degrees)[:, None], tf.float32)
    shift = tf.sin(angles - azimuths[:, None, None]) - tf.sin(angles)
    phase = math.pi * shift * tf.cast(tf.range(waves.shape[-1]) // rows, tf.float32)
    return waves * tf.complex(tf.cos(phase), tf.sin(phase))
