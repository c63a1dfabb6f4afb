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
    #: The slots of the same blocks' retransmissions.
    later: tuple["Slots", ...] = ()


class SlotDrawer:
    """Draws the scenario's channels, or finishes those that the user gave."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._source = built_in_source(setup)
        phy.config.tf_rng  # noqa: B018  Its variable must exist before any graph is built.

    def __call__(self, batch_size: Tensor, given: np.ndarray | Tensor = None) -> Slots:
        """`batch_size` counts draws, one for each user. `given` has those of an own source."""
        setup, source, key = self._setup, self._source, randomness.new_key()
        scenario, ports = setup.scenario, setup.panel.ports
        if source is not None:
            given = source.draw(
                Request(batch_size, instants(scenario, source.varies_in_slot), key=key)
            )
        sends = measured_and_actual(scenario, given)
        sends = [(csi[:, None, :, None], data[:, None, :, None]) for csi, data in sends]
        if scenario.normalize_draws or (source is not None and source.normalizes):
            sends = [_normalized(*send, batch_size) for send in sends]
        channels = [h for send in sends for h in send]
        if scenario.uncalibrated:
            # The users of a slot share the transmitter.
            shape = [batch_size // scenario.users, 1, 1, 1, ports, 1, 1]
            turns = randomness.phasors(key, Purpose.CALIBRATION, shape)
            channels = [h * tf.repeat(turns, scenario.users, axis=0) for h in channels]
        if given.shape[-1] != setup.subcarriers:
            channels = [h * tf.ones(setup.subcarriers, tf.complex64) for h in channels]
        shape = [None, 1, setup.rx, 1, ports, None, setup.subcarriers]
        measured, actual = ([tf.ensure_shape(h, shape) for h in channels[i::2]] for i in range(2))
        later = [
            Slots(measured[i], actual[i], randomness.key_of_attempt(key, i))
            for i in range(1, scenario.harq)
        ]
        return Slots(measured[0], actual[0], key, tuple(later))


def _normalized(measured: Tensor, actual: Tensor, batch_size: Tensor) -> tuple[Tensor, Tensor]:
    """Scale one transmission so that its data's channel has unit power.

    Its reference signals take the same scale, so a report still ages in power as in direction.
    """
    # Over several axes, XLA would first copy the channels into another order.
    power = tf.reduce_mean(cov.power(tf.reshape(actual, [batch_size, -1])), axis=1)
    scale = tf.reshape(tf.math.divide_no_nan(1.0, tf.sqrt(power)), [-1] + [1] * 6)
    return cov.times(measured, scale), cov.times(actual, scale)
