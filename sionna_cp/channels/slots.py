"""The channels of a batch of slots: when the receiver measures, and when the data is sent."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import CDL, AntennaArray

from sionna_cp.backend import Tensor, ops
from sionna_cp.channels import randomness
from sionna_cp.channels.flat import FlatChannel
from sionna_cp.channels.randomness import Purpose
from sionna_cp.scenarios.scenario import CDL_CHANNELS
from sionna_cp.scenarios.setup import SYMBOLS, Setup


class Slots(NamedTuple):
    """Channels [batch, 1, rx, 1, ports, symbols, subcarriers]. One symbol means no change."""

    measured: Tensor
    actual: Tensor
    #: Seeds all else that is random in these slots.
    key: Tensor


class ChannelSource:
    """Draws the scenario's channels, or finishes those that the user gave."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        scenario = setup.scenario
        self._speed = scenario.speed_kmh / 3.6
        self._delay = scenario.feedback_delay * scenario.slot_seconds if self._speed else 0.0
        self._cdl = self._build_cdl() if scenario.channel in CDL_CHANNELS else None
        config.tf_rng  # noqa: B018  Its variable must exist before any graph is built.

    def __call__(self, batch_size: Tensor, given: tuple[Tensor, Tensor] | None = None) -> Slots:
        """`given` holds measured and actual channels [batch, rx, ports, symbols, subcarriers]."""
        setup, key = self._setup, randomness.new_key()
        if given is not None:
            measured, actual = (h[:, None, :, None] for h in given)
        elif self._cdl is not None:
            measured, actual = self._draw_cdl(self._cdl, batch_size)
        else:
            measured, actual = self._draw_flat(batch_size, key)

        factor = tf.ones(
            [batch_size, 1, 1, 1, setup.panel.ports, 1, setup.subcarriers], tf.complex64
        )
        if self._cdl is not None or setup.scenario.normalize_draws:
            power = tf.reduce_mean(tf.abs(actual) ** 2, axis=range(1, 7), keepdims=True)
            factor *= tf.cast(tf.math.divide_no_nan(1.0, tf.sqrt(power)), tf.complex64)
        if setup.scenario.uncalibrated:
            shape = [batch_size, 1, 1, 1, setup.panel.ports, 1, 1]
            factor *= randomness.phasors(key, Purpose.CALIBRATION, shape)
        shape = [None, 1, setup.rx, 1, setup.panel.ports, None, setup.subcarriers]
        measured, actual = (tf.ensure_shape(h * factor, shape) for h in (measured, actual))
        return Slots(measured, actual, key)

    def _build_cdl(self) -> CDL:
        scenario, panel, rx = self._setup.scenario, self._setup.panel, self._setup.rx
        carrier = scenario.carrier_ghz * 1e9
        kinds = {1: ("single", "V"), 2: ("dual", "cross")}
        paired = 1 if rx % 2 else 2
        user = AntennaArray(1, rx // paired, *kinds[paired], "omni", carrier, precision="single")
        station = AntennaArray(
            panel.rows,
            panel.columns,
            *kinds[panel.polarizations],
            scenario.pattern,
            carrier,
            scenario.vertical_spacing,
            scenario.horizontal_spacing,
            precision="single",
        )
        model, spread = str(scenario.channel)[-1].upper(), scenario.delay_spread_ns * 1e-9
        return CDL(
            model,
            spread,
            carrier,
            user,
            station,
            "downlink",
            min_speed=self._speed,
            precision="single",
        )

    def _draw_cdl(self, cdl: CDL, batch_size: Tensor) -> tuple[Tensor, Tensor]:
        scenario = self._setup.scenario
        steps = SYMBOLS if self._speed and scenario.study == "compare" else 1
        state = config.tf_rng.state.read_value()
        actual = self._response(cdl, batch_size, steps, SYMBOLS / scenario.slot_seconds)
        if not self._delay:
            return actual[..., :1, :], actual
        # The same rays again, one step back in time, without every symbol in between.
        config.tf_rng.state.assign(state)
        return self._response(cdl, batch_size, 2, -1 / self._delay)[..., 1:, :], actual

    def _response(self, cdl: CDL, batch_size: Tensor, steps: int, rate: float) -> Tensor:
        setup = self._setup
        spacing = setup.scenario.subcarrier_spacing_khz * 1e3
        frequencies = subcarrier_frequencies(setup.subcarriers, spacing, "single")
        h = cir_to_ofdm_channel(frequencies, *cdl(batch_size, steps, rate))
        return tf.ensure_shape(h, [None] * 5 + [steps, setup.subcarriers])

    def _draw_flat(self, batch_size: Tensor, key: Tensor) -> tuple[Tensor, Tensor]:
        model = self._flat_model()
        receive, spread, transmit, sight = (
            tf.constant(np.asarray(x, np.complex64))
            for x in (model.receive, model.spread, model.transmit, model.sight)
        )
        shape = [batch_size, *model.spread.shape]
        now = randomness.gaussian(key, Purpose.FADING, shape)
        # Jakes's correlation between the two moments.
        doppler = self._speed * self._setup.scenario.carrier_ghz * 1e9 / SPEED_OF_LIGHT
        kept = float(scipy.special.j0(2 * math.pi * doppler * self._delay))
        before = kept * now + randomness.gaussian(key, Purpose.AGEING, shape, 1 - kept**2)
        direct = randomness.phasors(key, Purpose.SIGHT, [batch_size, 1, 1]) * sight
        measured, actual = (
            ops.expand_dims(receive @ (spread * fading) @ transmit + direct, (1, 3, 5, 6))
            for fading in (before, now)
        )
        return measured, actual

    def _flat_model(self) -> FlatChannel:
        scenario, antennas = self._setup.scenario, (self._setup.rx, self._setup.panel.ports)
        if scenario.channel == "rayleigh":
            return FlatChannel.rayleigh(*antennas, scenario.tx_correlation, scenario.rx_correlation)
        if scenario.channel == "rician":
            return FlatChannel.rician(*antennas, scenario.k_factor_db)
        return FlatChannel.narrowband_cdl(*antennas, str(scenario.channel).split("-")[1])
