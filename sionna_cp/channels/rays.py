"""What the 3GPP ray models share: the antenna arrays, and the way from rays to the grid."""

import abc
import functools
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, phy, tf
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import of_each_draw, symbol_rate
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import Setup

# Seconds: a detour of 60 km.
_WIDEST_SPREAD = 2e-4


class RaySource(ChannelSource):
    """One of Sionna's TR 38.901 models, from the scenario's panel to an omnidirectional user."""

    normalizes = True

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._speed = setup.scenario.speed_kmh / 3.6
        self.varies_in_slot = self._speed > 0

    @abc.abstractmethod
    def _build(self, carrier: float, user: Any, station: Any) -> Any:
        """Return Sionna's model for these arrays."""

    @abc.abstractmethod
    def _paths(self, request: Request, steps: int, rates: Tensor) -> tuple[Tensor, Tensor]:
        """Place the users of a batch, and return the model's path gains and delays."""

    @functools.cached_property
    def _model(self) -> Any:
        scenario, panel, rx = self._setup.scenario, self._setup.panel, self._setup.rx
        carrier = scenario.carrier_ghz * 1e9
        array = functools.partial(phy.channel.tr38901.AntennaArray, precision="single")
        kinds = {1: ("single", "V"), 2: ("dual", "cross")}
        paired = 1 if rx % 2 else 2
        with tf.init_scope():  # It outlives the graph that first asks for it.
            user = array(1, rx // paired, *kinds[paired], "omni", carrier)
            station = array(
                panel.rows,
                panel.columns,
                *kinds[panel.polarizations],
                scenario.pattern,
                carrier,
                scenario.vertical_spacing,
                scenario.horizontal_spacing,
            )
            return self._build(carrier, user, station)

    def reads(self) -> set[str]:
        panel = self._setup.panel
        applies = {
            "horizontal_spacing": panel.columns > 1,
            "vertical_spacing": panel.rows > 1,
            "feedback_delay": self._speed > 0,
        }
        always = "sector_deg carrier_ghz speed_kmh panel_rows polarization pattern resource_blocks"
        return {*always.split(), "subcarrier_spacing_khz", *filter(applies.get, applies)}

    def draw(self, request: Request) -> Tensor:
        setup, symbols, count = self._setup, request.symbols, request.symbols.shape[1]
        # Sionna samples step i at i / rate. A rate for each step reaches any instants on the same
        # rays, without the symbols in between.
        endless = np.full(symbols.shape, np.inf)
        per_symbol = np.divide(np.arange(count), symbols, out=endless, where=symbols != 0)
        rates = (per_symbol * symbol_rate(setup.scenario)).astype(np.float32)
        if len(rates) > 1:
            a, tau = self._paths(
                request, count, of_each_draw(rates[:, None, None, None, None], request)
            )
        else:
            a, tau = self._paths(request, count, tf.constant(rates[0]))
        # A product rounds by its size, and other instants must not change the first data's channel.
        edge = SYMBOLS if symbols[0, :SYMBOLS].tolist() == list(range(SYMBOLS)) else 1
        parts = [x for x in (a[..., :edge], a[..., edge:]) if x.shape[-1] != 0]
        h = tf.concat([on_grid(x, tau, setup.scenario, setup.subcarriers) for x in parts], -2)
        return tf.ensure_shape(h[:, 0, :, 0], [None] * 3 + [count, setup.subcarriers])


def doubt_about_delays(tau: np.ndarray) -> str | None:
    """Warn if delays [..., paths] lie too far apart to be seconds. A missing one is 0 or -1."""
    shortest = np.min(tau, axis=-1, where=tau > 0, initial=np.inf, keepdims=True)
    spread = float(np.max(tau - shortest, where=tau > 0, initial=0))
    if spread < _WIDEST_SPREAD:
        return None
    return (
        f"The delays of a link's paths lie up to {spread:.3g} apart. They are read as seconds, but "
        "look like microseconds or nanoseconds, which leaves the subcarriers unrelated."
    )


def first_arrivals(xp: Any, a: Tensor, tau: Tensor) -> Tensor:
    """Return each link's shortest delay, on which its receiver synchronises.

    `a` and `tau` have Sionna's axes, and so has the result. A path without gain does not count.
    `xp` is NumPy, or TensorFlow's copy of it.
    """
    is_shared = len(tau.shape) == 4
    delays = tau[:, :, None, :, None] if is_shared else tau
    never = xp.ones_like(delays) * np.inf
    arrivals = xp.min(xp.where(xp.any(a != 0, axis=-1), delays, never), (2, 4, 5), keepdims=True)
    arrivals = xp.where(arrivals < np.inf, arrivals, xp.zeros_like(arrivals))
    return arrivals[:, :, 0, :, 0] if is_shared else arrivals


def on_grid(a: Tensor, tau: Tensor, scenario: Scenario, subcarriers: int) -> Tensor:
    """Map Sionna's path gains and delays to its frequency response, which has seven axes."""
    spacing = scenario.subcarrier_spacing_khz * 1e3
    frequencies = phy.channel.subcarrier_frequencies(subcarriers, spacing, "single")
    if len(tau.shape) > 4:  # Each pair of antennas has delays of its own.
        return phy.channel.cir_to_ofdm_channel(frequencies, a, tau)
    # Sionna's function turns each path anew for each antenna and instant. One real matrix product
    # is many times faster.
    angles = -2 * np.pi * frequencies * tau[..., None]
    cos, sin = tf.cos(angles), tf.sin(angles)
    taps = tf.concat([tf.math.real(a), tf.math.imag(a)], axis=5)
    parts = (tf.concat(x, axis=3) for x in ([cos, -sin], [sin, cos]))
    return tf.complex(*(tf.einsum("burtpls,butlf->burtpsf", taps, x) for x in parts))
