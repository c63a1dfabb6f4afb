"""Channels from any Sionna channel model."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies

from sionna_cp.backend import Tensor
from sionna_cp.channels.randomness import seeded
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import BLOCK, DEFAULT_BLOCKS, SYMBOLS, ChannelShape

_CALIBRATION_DRAWS = 1024
_MAX_DELAY = 50


class ModelChannels:
    """A Sionna `ChannelModel`, scaled by the mean power of 1,024 draws.

    Each of the model's receivers counts as a draw of its own.
    """

    draws = None

    def __init__(self, model: Any, scenario: Scenario) -> None:
        if not callable(model):
            raise ValueError(f"channel_model must be a Sionna ChannelModel, got {model!r}.")
        if scenario.feedback_delay > _MAX_DELAY:
            raise ValueError(
                f"feedback_delay must be at most {_MAX_DELAY} with a channel model, which is "
                f"sampled at every symbol in between, got {scenario.feedback_delay}."
            )
        self._model = model
        self._scenario = scenario
        self._subcarriers = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
        self._start = SYMBOLS * scenario.feedback_delay
        self._symbols = SYMBOLS if scenario.study == "compare" else 1
        self._scale = 1.0
        self._per_call = 1

        powers: list[float] = []
        with seeded(scenario.seed, 2**32):
            while len(powers) < _CALIBRATION_DRAWS:
                h = self._call_model(self._per_call)[1].numpy()
                powers += np.mean(np.abs(h.astype(complex)) ** 2, axis=(1, 2, 3, 4)).tolist()
        mean = float(np.mean(powers))
        if not 0 < mean < math.inf:
            raise ValueError(f"channel_model must give finite, nonzero channels, got power {mean}.")
        self._scale = mean**-0.5
        self.shape = ChannelShape(h.shape[1], h.shape[2], self._subcarriers)
        name = type(model).__name__
        self.identity = {"model": name, "mean_power": float(f"{mean:.5g}")}
        self.description = f"Channels from {name}, scaled from a mean power of {mean:.3g} to 1."

    def _call_model(self, batch_size: Tensor) -> tuple[Tensor, Tensor]:
        needed = self._start + self._symbols
        a, tau = self._model(batch_size, needed, SYMBOLS / self._scenario.slot_seconds)
        _, receivers, rx, transmitters, ports, paths, steps = a.shape
        if transmitters != 1:
            raise ValueError(f"channel_model must have one transmitter, got {transmitters}.")
        if steps < needed and (steps > 1 or self._start):
            raise ValueError(
                f"channel_model must give {needed} time steps, one a symbol, got {steps}. "
                "A single step serves only without feedback_delay."
            )
        # Sionna holds every path on every subcarrier at once.
        each = receivers * rx * ports * (paths or 1) * steps * self._subcarriers
        self._per_call = max(1, min(64, 2**24 // each))
        spacing = self._scenario.subcarrier_spacing_khz * 1e3
        frequencies = subcarrier_frequencies(self._subcarriers, spacing, "single")

        def response(start: int) -> Tensor:
            taps = tf.cast(a[..., start : start + self._symbols] * self._scale, tf.complex64)
            h = cir_to_ofdm_channel(frequencies, taps, tf.cast(tau, tf.float32))
            return tf.reshape(h, [-1, rx, ports, min(steps, self._symbols), self._subcarriers])

        actual = response(self._start)
        return (response(0) if self._start else actual)[..., :1, :], actual

    def sample(self, batch_size: Tensor) -> tuple[Tensor, Tensor]:
        """Return measured and actual channels [batch_size, rx, ports, symbols, subcarriers]."""
        # `CIRDataset` and the system-level models keep to a batch size of their own.
        if tf.executing_eagerly():
            parts, missing = [], int(batch_size)
            while missing > 0:
                parts.append(self._call_model(min(self._per_call, missing)))
                missing -= len(parts[-1][0])
            measured, actual = (tf.concat(h, 0) for h in zip(*parts, strict=True))
        else:
            measured, actual = self._call_model(batch_size)
            message = "In a graph, channel_model must give batch_size draws a call. Raise its own."
            tf.debugging.assert_greater_equal(tf.shape(actual)[0], batch_size, message)
        # Keeping only the first draws would favour the start of an ordered set.
        chosen = tf.argsort(config.tf_rng.uniform(tf.shape(actual)[:1]))[:batch_size]
        return tf.gather(measured, chosen), tf.gather(actual, chosen)

    def batch(self, index: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return batch number `index` of `sample`."""
        with seeded(self._scenario.seed, 2**32 + 1 + index):
            measured, actual = (h.numpy() for h in self.sample(size))
        if not (np.isfinite(measured).all() and np.isfinite(actual).all()):
            raise ValueError(f"channel_model must give finite channels, got NaN in batch {index}.")
        return measured, actual
