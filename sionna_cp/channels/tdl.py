"""The tapped delay lines of 3GPP's receiver tests (TS 38.101-4, B.2), from Sionna's tables."""

import math

import numpy as np

from sionna_cp.backend import Tensor, tf
from sionna_cp.channels import jakes, randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.channels.rays import on_grid
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import of_each_draw
from sionna_cp.environment import channel_table
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.setup import Setup

#: Between the ends of a side of the panel, those of the receiver, and polarisations.
_CORRELATIONS = {"low": (0.0, 0.0, 0.0), "xp-medium": (0.3, 0.6, 0.2), "xp-high": (0.9, 0.9, 0.3)}
# The first cluster's direction turns once in this time, and the second's twice.
_TURN_SECONDS = 5.0
# Fading that turns by less than this in a slot is held for the slot.
_SLOW_DEG = 2.0


class TDLSource(ChannelSource):
    """Taps that fade as Jakes says, correlated between antennas, and steered."""

    def __init__(self, setup: Setup) -> None:
        self._setup, scenario = setup, setup.scenario
        self.varies_in_slot = 360 * jakes.doppler_hz(scenario) * scenario.slot_seconds > _SLOW_DEG

    def reads(self) -> set[str]:
        s = self._setup.scenario
        ages = s.spans_slots or (self.varies_in_slot and s.study == "compare")
        has_shape = s.antenna_correlation != "low" or s.steered_clusters
        applies = {
            "panel_rows": has_shape,
            "polarization": has_shape,
            "speed_kmh": ages,
            "carrier_ghz": ages and s.speed_kmh > 0,
            "feedback_delay": s.speed_kmh > 0 or s.steered_clusters,
        }
        always = "antenna_correlation steered_clusters normalize_draws resource_blocks"
        return {*always.split(), "subcarrier_spacing_khz", *filter(applies.get, applies)}

    def draw(self, request: Request) -> Tensor:
        setup, scenario, panel = self._setup, self._setup.scenario, self._setup.panel
        table = channel_table(str(scenario.channel).upper())
        powers, clusters = 10 ** (np.array(table["powers"]) / 10), scenario.steered_clusters or 1
        receive, transmit = self._roots()
        shape = (clusters, len(powers), receive.shape[-1], len(transmit))
        fading = tf.transpose(jakes.fading(scenario, request, shape), [1, 0, 2, 3, 4, 5])
        # [size, instants, clusters, taps, rx, polarisations, elements], and then by port.
        taps = tf.einsum("rpk,bicdkn->bicdrpn", receive, tf.tensordot(fading, transmit.T, 1))
        if scenario.steered_clusters:
            taps *= self._steering(request)[:, :, :, None, None, None]
        count = request.symbols.shape[1]
        taps = tf.reshape(tf.reduce_sum(taps, 2), [-1, count, len(powers), setup.rx, panel.ports])
        amplitudes = np.sqrt(powers / powers.sum() / clusters).astype(np.complex64)
        a = tf.transpose(taps, [0, 3, 4, 2, 1])[:, None, :, None] * amplitudes[:, None]
        tau = tf.ones([request.size, 1, 1, 1]) * (1e-9 * np.array(table["delays"], np.float32))
        return on_grid(a, tau, scenario, setup.subcarriers)[:, 0, :, 0]

    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors [rx, polarisations, k] and [elements, elements] of the covariance."""
        panel, rx = self._setup.panel, self._setup.rx
        alpha, beta, gamma = _CORRELATIONS[self._setup.scenario.antenna_correlation]
        pairs, same = _line(beta, math.ceil(rx / 2)), np.eye(panel.polarizations)
        covariance = np.kron(np.kron(np.eye(2), pairs), same)
        covariance += gamma * np.kron(np.kron(np.diag([-1, 1]), pairs), 1 - same)
        # An odd number of antennas lacks the last of its pairs.
        receive = _root(covariance).reshape(-1, panel.polarizations, len(covariance))[:rx]
        return receive, _root(np.kron(_line(alpha, panel.columns), _line(alpha, panel.rows)))

    def _steering(self, request: Request) -> Tensor:
        """Return the phases [size, instants, clusters, elements]. Each side has its own angle."""
        scenario, panel = self._setup.scenario, self._setup.panel
        clusters, sides = scenario.steered_clusters, np.array([[panel.columns], [panel.rows]])
        seconds = request.symbols // SYMBOLS * scenario.slot_seconds
        moved = seconds[..., None, None] / _TURN_SECONDS * np.arange(1, clusters + 1)[:, None]
        turns = randomness.uniform(request.key, Purpose.AZIMUTH, [request.size, 1, clusters, 2])
        turns += of_each_draw(moved.astype(np.float32), request)
        places = np.indices((panel.columns, panel.rows)).reshape(2, -1) / np.maximum(sides - 1, 1)
        angles = tf.tensordot(turns, (6 * np.pi * places).astype(np.float32), 1)
        return tf.complex(tf.cos(angles), tf.sin(angles))


def _line(ends: float, count: int) -> np.ndarray:
    """Return the correlations of `count` antennas in a line, given that between its `ends`."""
    places = np.linspace(0, 1, count)
    return np.asarray(ends ** (places[:, None] - places) ** 2)


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric root, which also serves where the covariance is singular."""
    powers, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(powers.clip(0)) @ vectors.T, np.complex64)
