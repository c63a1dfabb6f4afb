"""Turns channel draws into slots, with their timing, normalisation and calibration errors."""

from typing import Any, NamedTuple

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops, randomness
from sionna_cp.channels.built_in import BuiltIn, row_for_each_draw
from sionna_cp.channels.fading import TDL, Flat
from sionna_cp.channels.near_field import NearField
from sionna_cp.channels.rays import Rays
from sionna_cp.scenarios.channel_config import (
    ChannelConfig,
    FlatModel,
    Motion,
    NearFieldModel,
    RayModel,
    TDLModel,
    Timing,
)
from sionna_cp.search import covariance as cov

_BUILT_IN: dict[type, type[BuiltIn[Any]]] = {
    RayModel: Rays,
    TDLModel: TDL,
    FlatModel: Flat,
    NearFieldModel: NearField,
}


class Slots(NamedTuple):
    """The channels of one transmission, each [batch, 1, rx, 1, ports, symbols, subcarriers].

    A symbol axis of length 1 means that the channel is constant within the slot.
    """

    #: The channel at the CSI-RS. Its symbol axis has the instants of `Timing.history`.
    measured: Tensor
    actual: Tensor
    #: The random key for everything else in these slots, such as the bits and the noise.
    key: Tensor
    #: The number of slots for which each draw's latest report has already been in use, [batch].
    wait: Tensor


class SlotDrawer:
    """Makes `Slots` from a built-in channel model, or from the user's own draws."""

    def __init__(self, config: ChannelConfig) -> None:
        self._config, model = config, config.model
        with backend.outside_graphs():  # These outlive the graph that first uses them.
            self._built_in = _BUILT_IN[type(model)](model, config) if model else None

    def tables(self, motion: Motion) -> Any:
        """Return the `inputs` of a call for a built-in channel, or None for the user's own."""
        built_in = self._built_in
        return built_in and built_in.tables(motion, self._config.timing.instants(motion))

    def __call__(self, size: Tensor, inputs: Any) -> tuple[Slots, ...]:
        """Return the `Slots` of `size` draws for each HARQ transmission.

        `inputs` is the result of `tables`, or the user's own draws as a `Given`.
        """
        config, key = self._config, randomness.new_key()
        if self._built_in:
            waits = ops.arange(config.timing.waits, dtype="int32")
            inputs = self._built_in.draw(size, key, inputs), row_for_each_draw(waits, size, key)
        drawn, wait = inputs
        pairs = [[h[:, None, :, None] for h in pair] for pair in _split(drawn, config.timing)]
        if config.normalizes:
            pairs = [_normalized(pair, size) for pair in pairs]
        if sharing := config.uncalibrated_draws:  # The users of a slot share the transmitter.
            shape = [size // sharing, 1, 1, 1, config.ports, 1, 1]
            phase_errors = randomness.phasors(key, randomness.Purpose.CALIBRATION, shape)
            pairs = [
                [h * ops.repeat(phase_errors, sharing, axis=0) for h in pair] for pair in pairs
            ]
        if drawn.shape[-1] != config.subcarriers:
            band = ops.ones((config.subcarriers,), "complex64")
            pairs = [[h * band for h in pair] for pair in pairs]
        shape = [None, 1, config.rx, 1, config.ports, None, config.subcarriers]
        return tuple(
            Slots(
                backend.with_shape(measured, shape),
                backend.with_shape(actual, shape),
                randomness.key_of_attempt(key, attempt) if attempt else key,
                wait,
            )
            for attempt, (measured, actual) in enumerate(pairs)
        )


def _split(h: Tensor, timing: Timing) -> list[tuple[Tensor, Tensor]]:
    """Split draws at `Timing.instants` into each transmission's CSI-RS and data channels."""
    earlier, size = timing.measured - timing.is_fresh, max(1, h.shape[-2] // timing.attempts)

    def split(part: Tensor) -> tuple[Tensor, Tensor]:
        if not earlier:
            return part[..., :1, :], part
        measured, actual = part[..., -earlier:, :], part[..., :-earlier, :]
        if timing.is_fresh:
            measured = ops.concatenate([part[..., :1, :], measured], -2)
        return measured, actual

    # A source may give a single instant if the channel is constant in time.
    starts = [i * size % h.shape[-2] for i in range(timing.attempts)]
    return [split(h[..., start : start + size, :]) for start in starts]


def _normalized(pair: list[Tensor], size: Tensor) -> list[Tensor]:
    """Scale one transmission so that its data channel, the second of `pair`, has unit power.

    The CSI-RS channels get the same factor, so a report ages in power as well as in direction.
    """
    # For a mean over several axes, XLA would first make a transposed copy of the channels.
    power = ops.mean(cov.power(ops.reshape(pair[1], (size, -1))), axis=1)
    scale = ops.reshape(ops.divide_no_nan(1.0, ops.sqrt(power)), [-1] + [1] * 6)
    return [cov.times(h, scale) for h in pair]
