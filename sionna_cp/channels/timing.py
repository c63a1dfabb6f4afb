"""When the receiver measures the channel, and when the data is sent."""

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.channels.source import ChannelSource
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import SYMBOLS


def instants(scenario: Scenario, source: ChannelSource) -> np.ndarray:
    """Return the symbols to ask `source` for: those of the data, then any earlier measurement."""
    data = range(SYMBOLS if scenario.study == "compare" and source.varies_in_slot else 1)
    return np.array(
        [*data, -SYMBOLS * scenario.feedback_delay] if scenario.feedback_delay else data
    )


def measured_and_actual(scenario: Scenario, h: Tensor) -> tuple[Tensor, Tensor]:
    """Split draws [batch, rx, ports, instants, subcarriers] along their instants."""
    if scenario.feedback_delay:
        return h[..., -1:, :], h[..., :-1, :]
    return h[..., :1, :], h
