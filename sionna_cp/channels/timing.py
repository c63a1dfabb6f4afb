"""When the receiver measures the channel, and when the data is sent."""

import numpy as np

from sionna_cp.backend import Tensor, tf
from sionna_cp.channels import randomness
from sionna_cp.channels.source import Request
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.scenario import Scenario


def symbol_rate(scenario: Scenario) -> float:
    """Return the OFDM symbols a second."""
    return SYMBOLS / scenario.slot_seconds


def _earlier_ages(scenario: Scenario) -> list[int]:
    """Return the ages of the reports that are not always measured on the data's first symbol."""
    return [age for age in scenario.report_ages if age + scenario.waits[-1]]


def data_instants(scenario: Scenario, varies_in_slot: bool) -> int:
    """Return at how many of a slot's symbols the data's channel is drawn."""
    return SYMBOLS if scenario.study == "compare" and varies_in_slot else 1


def instants(scenario: Scenario, varies_in_slot: bool) -> np.ndarray:
    """Return `Request.symbols`: for each transmission those of the data, then its reports'."""
    data = range(data_instants(scenario, varies_in_slot))
    ages = _earlier_ages(scenario)
    first = np.array([[*data, *(-SYMBOLS * (x + wait) for x in ages)] for wait in scenario.waits])
    return np.hstack([first + SYMBOLS * scenario.harq_delay * i for i in range(scenario.harq)])


def of_each_draw(table: np.ndarray, request: Request) -> Tensor:
    """Map [timings, ...] to each draw's, [size, ...], for a source that is `built_in`."""
    chances = randomness.uniform(request.key, randomness.Purpose.TIMING, [request.size])
    return tf.gather(table, tf.minimum(tf.cast(chances * len(table), tf.int32), len(table) - 1))


def measured_and_actual(scenario: Scenario, h: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Split draws [batch, rx, ports, instants, subcarriers] for each transmission.

    The latest measurement comes first.
    """
    earlier, size = len(_earlier_ages(scenario)), max(1, h.shape[-2] // scenario.harq)

    def split(part: Tensor) -> tuple[Tensor, Tensor]:
        if not earlier:
            return part[..., :1, :], part
        measured, actual = part[..., -earlier:, :], part[..., :-earlier, :]
        if earlier < len(scenario.report_ages):
            measured = tf.concat([part[..., :1, :], measured], -2)
        return measured, actual

    # A source may give one instant for all, if they are the same.
    starts = [i * size % h.shape[-2] for i in range(scenario.harq)]
    return [split(h[..., start : start + size, :]) for start in starts]
