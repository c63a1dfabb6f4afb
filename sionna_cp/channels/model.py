"""Channels from any Sionna channel model."""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops, randomness, tr38901
from sionna_cp.backend.randomness import seeded
from sionna_cp.channels import panels, repeats
from sionna_cp.channels.delays import delay_unit_caution, first_arrivals
from sionna_cp.channels.files.ports import port_permutation
from sionna_cp.channels.source import ChannelSource, Given, pooling_caution
from sionna_cp.checks import check_int
from sionna_cp.grid import BLOCK, DEFAULT_BLOCKS, SYMBOLS
from sionna_cp.options import Unset
from sionna_cp.scenarios.channel_config import ChannelShape, timing_of
from sionna_cp.scenarios.scenario import Scenario

_CALIBRATION_DRAWS = 1024
_MAX_DELAY = 50
_MAX_AGE = 200
_SKETCH_SIZE = 6


class ModelSource(ChannelSource):
    """Draws from a Sionna `ChannelModel`, normalised by the mean power of at least 1,024 draws.

    Each of the model's receivers counts as a separate draw. The users of a multi-user slot are
    chosen among the receivers of one realisation of the model, if it has enough.
    """

    def __init__(self, model: Any, scenario: Scenario) -> None:
        if not callable(model):
            raise ValueError(f"channel_model must be a Sionna ChannelModel, got {model!r}.")
        if scenario.feedback_delay > _MAX_DELAY:
            raise ValueError(
                f"feedback_delay must be at most {_MAX_DELAY} with a channel model, which is "
                f"sampled at every symbol in between, got {scenario.feedback_delay}."
            )
        timing, self._instants = timing_of(scenario, varies_in_slot=True)
        if (span := np.ptp(self._instants) // SYMBOLS) > _MAX_AGE:
            options = "report_period or report_history"
            options += ", or csi_rs_period or csi_rs_history" * (scenario.kept_csi_rs > 1)
            raise ValueError(
                f"The reports must span at most {_MAX_AGE} slots with a channel model, which is "
                f"sampled at every symbol in between, got {span}. Lower {options}"
                f"{', or harq_delay' * (timing.attempts > 1)}."
            )
        self._model = model
        self._scenario = scenario
        self._subcarriers = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
        self._scale = 1.0
        self._per_call = self._receivers = 1
        self._hashes: dict[int, np.ndarray] = {}
        self._delay_caution: str | None = None

        powers: list[float] = []
        sketch = np.zeros(_SKETCH_SIZE)
        with seeded(scenario.seed, 2**32):
            while len(powers) < _CALIBRATION_DRAWS:
                h = self._next_channels()
                sketch += _sketch(h, len(powers))
                actual = h[..., : timing.data, :].astype(complex)
                powers += np.mean(np.abs(actual) ** 2, axis=(1, 2, 3, 4)).tolist()
        mean = float(np.mean(powers))
        if not 0 < mean < math.inf:
            raise ValueError(f"channel_model must give finite, nonzero channels, got power {mean}.")
        self._scale = mean**-0.5
        self.shape = ChannelShape(
            h.shape[1], h.shape[2], self._subcarriers, orders_ports=bool(scenario.port_order)
        )
        name = type(model).__name__
        self.identity = {
            "model": name,
            "mean_power": float(f"{mean:.5g}"),
            # Rounding hides the last digits, which differ between processors.
            "sketch": (sketch / math.sqrt(mean * len(powers) * h[0].size)).round(3).tolist(),
        }
        self.cautions = (self._delay_caution,) if self._delay_caution else ()
        users = scenario.users
        #: The number of receivers of one realisation that share a slot.
        self._group_size = users if users <= self._receivers else 1
        if self._group_size > 1:
            self.identity["receivers"] = self._receivers
        elif 1 < self._receivers < users:
            self.cautions += (pooling_caution("channel model", self._receivers, users),)
        panel = self._find_panel(name, h.shape[2])
        if (self._ports != np.arange(h.shape[2])).any():
            self.identity["ports"] = self._ports.tolist()
        self.description = (
            f"Channels from {name}, scaled from a mean power of {mean:.3g} to 1. {panel}"
        )

    def _find_panel(self, name: str, ports: int) -> str:
        """Determine the panel and the port order, and return a description of them."""
        self.scenario = s = self._scenario
        indices, array = np.arange(ports), tr38901.transmit_array(self._model, ports)
        if array is not None:
            detected, indices = panels.as_one_panel(array)
            self.scenario, self.panel_cautions = panels.with_panel(s, detected, "the model's array")
        self._ports = (
            port_permutation(self.scenario, s.port_order, ports) if s.port_order else indices
        )
        text = panels.describe_panel(self.scenario, ports, s.port_order or panels.SIONNAS_ORDER)
        if array is None and isinstance(s.panel_rows, Unset) and isinstance(s.polarization, Unset):
            self.panel_cautions = (f"The channel model {name} does not show its array. {text}",)
        if array is not None and array.num_panels > 1 and not s.port_order:
            self.cautions += (
                f"The model's {int(array.num_panels)} panels are taken as one, with the ports put "
                "in that order. No built-in codebook knows of a gap between panels. For a codebook "
                f"in the model's own order, set port_order to {panels.SIONNAS_ORDER}.",
            )
        return text

    def independent_draws(self, slots: int) -> float | None:
        seen = np.concatenate([x[: max(0, slots - i * len(x))] for i, x in self._hashes.items()])
        draws = repeats.independent_draws(seen)
        return draws if draws < len(seen) else None

    def draw(self, size: Tensor, batch: int | None = None) -> Given:
        sample = backend.eager_function(self._sample)
        if batch is None:
            return Given(*sample(size))
        if self.is_resumed and not self._hashes and not self.follows_the_seed():
            raise ValueError(
                "The stored run cannot be added to, as channel_model has a state or a generator of "
                "its own, and would give its first channels again. Use a new folder. To resume, "
                "draw from the generator in sionna.phy.config, or use a channel file."
            )
        with seeded(self._scenario.seed, 2**32 + 1 + batch):
            h, wait = map(np.asarray, sample(size))
        if not np.isfinite(h).all():
            raise ValueError(f"channel_model must give finite channels, got NaN in batch {batch}.")
        self._hashes[batch] = repeats.hashes(h)
        return Given(h, wait)

    def follows_the_seed(self) -> bool:
        """Return whether the same seed gives the same draws twice."""

        def once() -> np.ndarray:
            with seeded(self._scenario.seed, 2**32):
                return self._next_channels()

        return np.allclose(once(), once(), atol=1e-4)

    def _next_channels(self) -> np.ndarray:
        return np.asarray(backend.eager_function(self._call_model)(self._per_call).h)

    def _sample(self, size: Tensor) -> Given:
        # `CIRDataset` and the system-level models ignore the requested batch size.
        if backend.is_tracing():
            drawn = self._call_model(size)
            message = (
                "In a graph, channel_model must give batch_size draws in each call. Raise the "
                "model's own batch size."
            )
            backend.assert_in_graph(ops.shape(drawn.h)[0] >= size, message)
        else:
            parts, missing = [], int(size)
            while missing > 0:
                drawn = self._call_model(min(self._per_call, missing))
                parts.append(self._in_groups(drawn) if self._group_size > 1 else drawn)
                missing -= len(parts[-1].h)
            drawn = Given.joined(parts, ops)
        h = ops.take(drawn.h, self._ports, axis=2)
        # Keeping only the first draws would favour the start of an ordered set.
        order = randomness.permutations([ops.shape(h)[0] // self._group_size])
        indices = order[:, None] * self._group_size + ops.arange(self._group_size, dtype="int32")
        return Given(*(ops.take(x, ops.ravel(indices)[:size], axis=0) for x in (h, drawn.wait)))

    def _in_groups(self, drawn: Given) -> Given:
        """Shuffle each realisation's receivers, and keep as many as fill whole slots."""
        receivers, count = self._receivers, len(drawn.h)
        order = np.asarray(randomness.permutations([count // receivers, receivers]))
        kept = order[:, : receivers // self._group_size * self._group_size]
        indices = (kept + np.arange(0, count, receivers)[:, None]).ravel()
        return Given(*(ops.take(x, indices, axis=0) for x in drawn))

    def _call_model(self, size: Tensor) -> Given:
        s, wanted = self._scenario, self._instants - self._instants.min()
        needed = int(wanted.max()) + 1
        a, tau = self._model(size, needed, SYMBOLS / s.slot_seconds)
        a, tau = ops.convert_to_tensor(a), ops.convert_to_tensor(tau)
        _, receivers, rx, transmitters, ports, paths, steps = a.shape
        if s.transmitter is not None:
            serving = [check_int("transmitter", s.transmitter, 0, transmitters - 1)]
            a, tau = ops.take(a, serving, axis=3), ops.take(tau, serving, axis=len(tau.shape) // 2)
        elif transmitters != 1:
            raise ValueError(
                f"channel_model must have one transmitter, got {transmitters}. Name the serving "
                "one with transmitter, from 0."
            )
        if self.shape is None:  # The shape is unset only while the mean power is being measured.
            self._delay_caution = self._delay_caution or delay_unit_caution(np.asarray(tau))
        if steps < needed and (steps > 1 or (self._instants // SYMBOLS).any()):
            raise ValueError(
                f"channel_model must give {needed} time steps, one for each OFDM symbol, got "
                f"{steps}. A single step is enough only without feedback_delay, report_period and "
                "csi_prediction, and with harq_delay = 0 if harq is used."
            )
        if s.estimates:  # A delay common to all paths affects only channel estimation.
            tau = tau - backend.numpy_style(first_arrivals, a, tau)
        self._receivers = receivers
        # This limits memory. Changing it would change the draws that a seed gives.
        values_per_draw = receivers * rx * ports * (paths or 1) * steps * self._subcarriers
        self._per_call = max(1, min(64, 2**24 // values_per_draw))
        if len(wanted) > 1:
            wait = randomness.choices(ops.shape(a)[:2], len(wanted))
            steps_used = ops.take(wanted, wait, axis=0)
            a = ops.take_along_axis(a, steps_used[:, :, None, None, None, None], axis=6)
        else:
            wait = ops.zeros(ops.shape(a)[:2], "int32")
            a = ops.take(a, wanted[0] if steps > 1 else [0], axis=6)
        taps, tau = ops.cast(a * self._scale, "complex64"), ops.cast(tau, "float32")
        h = tr38901.on_grid(taps, tau, s.subcarrier_spacing_khz, self._subcarriers)
        h = ops.reshape(h, (-1, rx, ports, taps.shape[-1], self._subcarriers))
        return Given(h, ops.ravel(wait))


def _sketch(h: np.ndarray, seed: int) -> np.ndarray:
    """Return a fingerprint of `h`: a few random projections, which reveal any change in it."""
    rng = np.random.RandomState(seed)  # NumPy never changes the legacy generator's stream.
    sums = []
    for _ in range(_SKETCH_SIZE):
        total = h
        while np.ndim(total):
            total = total @ np.exp(2j * np.pi * rng.random_sample(total.shape[-1]))
        sums.append(total.real)
    return np.array(sums)
