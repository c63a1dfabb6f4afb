"""The interface of the user's own channels, which are drawn where the run started."""

from typing import Any

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.scenario import Scenario


class ChannelSource:
    """Gives draws that travel with the jobs. `slots.py` does the rest, for all channels alike.

    This class itself stands for a built-in channel, which each worker draws in its own graph.
    """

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
    #: Set by a run that goes on from stored slots, whose draws must not come again.
    is_resumed = False

    def independent_draws(self, slots: int) -> float | None:
        """Return what a run's first `slots` are worth at most, if its draws are seen to repeat."""
        return None

    def draw(self, size: Tensor, batch: int | None = None) -> np.ndarray | Tensor | None:
        """Return [size, rx, ports, instants, subcarriers] for a batch of a run, or fresh draws.

        The instants are a row of `Timing.instants`, which each draw takes uniformly. Either last
        axis may be 1 if the channel is constant along it.
        """
        return None


def about_pooling(origin: str, receivers: int, users: int) -> str:
    """Return the warning for draws that have several receivers, but too few for a slot."""
    return (
        f"A draw of the {origin} has {receivers} receivers, fewer than users = {users}. So all "
        "draws' receivers are pooled, and a user may be paired with itself from another draw."
    )
