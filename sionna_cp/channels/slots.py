"""From a source's draws to slots: timing, scaling and calibration."""

from typing import NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, phy, tf
from sionna_cp.channels import randomness
from sionna_cp.channels.catalog import built_in_source
from sionna_cp.channels.randomness import Purpose
from sionna_cp.channels.source import Request
from sionna_cp.channels.timing import instants, measured_and_actual
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search import covariance as cov


class Slots(NamedTuple):
    """Channels [batch, 1, rx, 1, ports, symbols, subcarriers]. One symbol means no change."""

    #: One instant for each report, the latest first.
    measured: Tensor
    actual: Tensor
    #: Seeds all else that is random in these slots.
    key: Tensor


class SlotDrawer:
    """Draws the scenario's channels, or finishes those that the user gave."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._source = built_in_source(setup)
        phy.config.tf_rng  # noqa: B018  Its variable must exist before any graph is built.

    def __call__(self, batch_size: Tensor, given: np.ndarray | Tensor = None) -> Slots:
        """`given` holds the draws of the user's own source."""
        setup, source, key = self._setup, self._source, randomness.new_key()
        scenario, ports = setup.scenario, setup.panel.ports
        if source is not None:
            given = source.draw(Request(batch_size, instants(scenario, source), key=key))
        measured, actual = (h[:, None, :, None] for h in measured_and_actual(scenario, given))

        if scenario.normalize_draws or (source is not None and source.normalizes):
            # Over several axes, XLA would first copy the channels into another order.
            power = tf.reduce_mean(cov.power(tf.reshape(actual, [batch_size, -1])), axis=1)
            scale = tf.reshape(tf.math.divide_no_nan(1.0, tf.sqrt(power)), [-1] + [1] * 6)
            measured, actual = (cov.times(h, scale) for h in (measured, actual))
        if scenario.uncalibrated:
            turns = randomness.phasors(key, Purpose.CALIBRATION, [batch_size, 1, 1, 1, ports, 1, 1])
            measured, actual = measured * turns, actual * turns
        if given.shape[-1] != setup.subcarriers:
            flat = tf.ones(setup.subcarriers, tf.complex64)
            measured, actual = measured * flat, actual * flat
        shape = [None, 1, setup.rx, 1, ports, None, setup.subcarriers]
        measured, actual = (tf.ensure_shape(h, shape) for h in (measured, actual))
        return Slots(measured, actual, key)
