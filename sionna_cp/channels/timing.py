"""When the receiver measures the channel, and when the data is sent."""

import numpy as np

from sionna_cp.backend import Tensor, tf
from sionna_cp.channels.source import ChannelSource
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.scenario import Scenario


def instants(scenario: Scenario, source: ChannelSource) -> np.ndarray:
    """Return the symbols to ask `source` for: those of the data, then earlier measurements."""
    data = range(SYMBOLS if scenario.study == "compare" and source.varies_in_slot else 1)
    return np.array([*data, *(-SYMBOLS * age for age in scenario.report_ages if age)])


def measured_and_actual(scenario: Scenario, h: Tensor) -> tuple[Tensor, Tensor]:
    """Split draws [batch, rx, ports, instants, subcarriers]. The latest measurement comes first."""
    earlier = sum(age > 0 for age in scenario.report_ages)
    if not earlier:
        return h[..., :1, :], h
    measured, actual = h[..., -earlier:, :], h[..., :-earlier, :]
    return measured if scenario.feedback_delay else tf.concat([h[..., :1, :], measured], -2), actual
