"""Compiled stages that scenarios share. TensorFlow never frees compiled code.

A stage is built from a view of the setup, and is shared wherever that view is equal. To read
anything else raises an error, so no stage can rest on an option that its key lacks.
"""

import collections
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from sionna_cp.backend import graph_function
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.link.sounding import Sounding
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.idle import CHANNEL_OPTIONS
from sionna_cp.scenarios.setup import Setup

_Value = TypeVar("_Value")


def shared_cache(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Cache `function`, so that threads which ask for one value at once work it out only once."""
    cached, locks = functools.cache(function), dict[Any, threading.Lock]()

    def wrapper(*arguments: Any) -> _Value:
        with locks.setdefault(arguments, threading.Lock()):
            return cached(*arguments)

    return wrapper


def drawer(setup: Setup) -> Any:
    """Return a compiled `SlotDrawer`."""
    options = "study channel uncalibrated report_ages waits harq harq_delay slot_seconds users "
    options += " ".join(CHANNEL_OPTIONS)
    return _compiled(SlotDrawer, _view(setup, "panel rx subcarriers", options))[1]


def sounding(setup: Setup) -> Any:
    """Return a compiled `Sounding`."""
    options = "estimates estimator known_density"
    return _compiled(Sounding, _view(setup, "panel subcarriers", options))[1]


def transmitter(setup: Setup) -> tuple[Transmitter, Any]:
    """Return a `Transmitter`, and its compiled call."""
    options = "order_and_rate uncoded mcs mcs_table harq data_symbols"
    return _compiled(Transmitter, _view(setup, "rx subcarriers streams data_elements", options))


def _view(setup: Setup, sizes: str, options: str) -> Any:
    def only(source: Any, names: str, **more: Any) -> Any:
        values = {name: getattr(source, name) for name in names.split()} | more
        return collections.namedtuple("NamedInLinkSharing", values)(**values)

    return only(setup, sizes, scenario=only(setup.scenario, options))


@functools.lru_cache(maxsize=64)
def _compiled(stage: Callable[[Setup], Any], setup: Setup) -> tuple[Any, Any]:
    built = stage(setup)
    return built, graph_function(built.__call__)
