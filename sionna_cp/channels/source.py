"""The interface of the user's own channels, which are drawn in the run's main process."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.scenario import Scenario


class Given(NamedTuple):
    """Draws of the user's own channels, as arrays or tensors."""

    #: [size, rx, ports, instants, subcarriers]. Either of the last two axes may have length 1 if
    #: the channel is constant along it.
    h: Tensor
    #: The row of `Timing.instants` at which each draw is sampled, [size]. It is uniformly random.
    wait: Tensor

    @staticmethod
    def joined(parts: Sequence["Given"], xp: Any = np) -> "Given":
        """Concatenate draws, with NumPy or with `ops`."""
        return Given(*(xp.concatenate(list(x), 0) for x in zip(*parts, strict=True)))


class ChannelSource:
    """Supplies draws that are sent to the workers with their jobs.

    `slots.py` then turns them into slots, in the same way for all channels. This base class
    supplies nothing, and stands for a built-in channel, which each worker draws in its own graph.
    """

    #: The size of the channels, if the source determines it.
    shape: ChannelShape | None = None
    #: The scenario, completed with what was detected in the channels, such as their panel.
    scenario: Scenario
    #: What identifies the source in a stored run, in addition to the scenario.
    identity: dict[str, Any] | None = None
    #: A description for the user of how the source was interpreted.
    description = ""
    #: Warnings that this interpretation may be wrong.
    cautions: tuple[str, ...] = ()
    #: Further warnings, which matter only to schemes that depend on the panel's geometry.
    panel_cautions: tuple[str, ...] = ()
    #: The number of draws after which the source repeats, if it is finite.
    draws: int | None = None
    #: Whether the run resumes from stored slots, whose draws must not be repeated.
    is_resumed = False

    def independent_draws(self, slots: int) -> float | None:
        """Return an upper bound on the effective sample size of a run's first `slots`.

        None means that no limit is known.
        """
        return None

    def draw(self, size: Tensor, batch: int | None = None) -> Given | None:
        """Return `size` draws. `batch` is the number of a run's batch, or None for fresh draws."""
        return None


def pooling_caution(origin: str, receivers: int, users: int) -> str:
    """Return the warning for draws that have several receivers, but too few for a slot."""
    return (
        f"A draw of the {origin} has {receivers} receivers, fewer than users = {users}. So all "
        "draws' receivers are pooled, and a user may be paired with itself from another draw."
    )
