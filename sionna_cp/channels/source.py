"""The interface of everything that channels come from."""

import abc
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import ChannelShape


class Request(NamedTuple):
    """The draws that a source is asked for."""

    size: Tensor
    #: [timings, instants], in OFDM symbols after the first that carries data. Each draw takes one
    #: of the timings, uniformly. The first instant is 0.
    symbols: np.ndarray
    #: The batch's number in a run, for a source that is not `built_in`.
    batch: int | None = None
    #: Seeds the batch, for a source that is `built_in`.
    key: Tensor = None


class ChannelSource(abc.ABC):
    """Gives channels at the instants asked for. `slots.py` does the rest, for all alike."""

    #: Whether each worker builds it from the setup, and draws inside the compiled graph. The
    #: user's own channels are drawn where the run started, and travel with the jobs.
    built_in = True
    #: The size of the channels, where the source decides it.
    shape: ChannelShape | None = None
    #: The scenario with what the user's own channels show filled in, such as their panel.
    scenario: Scenario
    #: What a stored run knows it by, beyond the scenario.
    identity: dict[str, Any] | None = None
    #: How it was read, for the user.
    description = ""
    #: Reasons to doubt that.
    cautions: tuple[str, ...] = ()
    #: And those that matter only to a scheme that follows the panel.
    panel_cautions: tuple[str, ...] = ()
    #: How many draws it has, if it then starts again.
    draws: int | None = None
    #: Whether its draws are always scaled to unit power, one by one.
    normalizes = False
    #: Whether it may differ between the symbols of a slot.
    varies_in_slot = True
    #: Set by a run that goes on from stored slots, whose draws must not come again.
    is_resumed = False

    @abc.abstractmethod
    def reads(self) -> set[str]:
        """Return the options among `idle.CHANNEL_OPTIONS` that change these channels.

        `speed_kmh` and `feedback_delay` count if they do so at any instants.
        """

    def independent_draws(self, slots: int) -> float | None:
        """Return what a run's first `slots` are worth at most, if its draws are seen to repeat."""
        return None

    @abc.abstractmethod
    def draw(self, request: Request) -> Tensor:
        """Return [size, rx, ports, symbols, subcarriers]. Either last axis may be 1 if constant."""


def about_pooling(origin: str, receivers: int, users: int) -> str:
    """Return the warning for draws that have several receivers, but too few for a slot."""
    return (
        f"A draw of the {origin} has {receivers} receivers, fewer than users = {users}. So all "
        "draws' receivers are pooled, and a user may be paired with itself from another draw."
    )
