"""Compiled stages that scenarios share. TensorFlow never frees compiled code."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

from sionna_cp.backend import graph_function
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.link.estimation import Sounding
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.idle import CHANNEL_OPTIONS
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import Setup


def drawer(setup: Setup) -> Any:
    """Return a compiled `SlotDrawer`."""
    options = (
        "study",
        "channel",
        "uncalibrated",
        "report_period",
        "report_history",
        *CHANNEL_OPTIONS,
    )
    return _compiled(SlotDrawer, _only(setup, options, streams=1))[1]


def sounding(setup: Setup) -> Any:
    """Return a compiled `Sounding`, for a setup that estimates."""
    return _compiled(Sounding, _only(setup, ["csi_rs_density"], streams=1))[1]


def transmitter(setup: Setup) -> tuple[Transmitter, Any]:
    """Return a `Transmitter`, and its compiled call."""
    return _compiled(
        Transmitter, _only(setup, ("modulation", "coderate", "uncoded", "mcs", "mcs_table"))
    )


def _only(setup: Setup, options: Iterable[str], **changes: Any) -> Setup:
    """Return the setup with its sizes, but with no options other than these."""
    scenario = Scenario(**{name: getattr(setup.scenario, name) for name in options})
    return dataclasses.replace(setup, scenario=scenario, schemes=(), **changes)


@functools.lru_cache(maxsize=64)
def _compiled(stage: Callable[[Setup], Any], setup: Setup) -> tuple[Any, Any]:
    built = stage(setup)
    return built, graph_function(built.__call__)
