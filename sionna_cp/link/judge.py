"""The judge stage, which applies a schedule to the true channel and returns the outcomes."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.channels.slots import Slots
from sionna_cp.link import ideal
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.schedule import Schedule
from sionna_cp.scenarios.link_config import JudgeConfig


class Judge(abc.ABC):
    """A way to evaluate slots: by gain and rate, by decoding, or by a PHY abstraction."""

    #: Whether a batch's slots should be divided among threads.
    is_divisible = True

    @abc.abstractmethod
    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        """Return what all schemes and SNRs share of one transmission, such as its bits."""

    @abc.abstractmethod
    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        """Evaluate some of a batch's slots. Several threads may call this at once.

        The counts of bits and errors are for each user's block, [slots, users]. `kept` is the HARQ
        soft buffer. It is empty at the first transmission, and stores the soft bits for the next.
        """


def pending_draws(schedule: Schedule, slots: np.ndarray, kept: dict[Any, Any]) -> np.ndarray:
    """Return the draws whose blocks are to be judged. A decoded block has None in `kept`."""
    draws = schedule.served(slots)
    return draws[[kept.get(draw, True) is not None for draw in draws.tolist()]]


def by_user(
    values: np.ndarray, draws: np.ndarray, schedule: Schedule, slots: np.ndarray
) -> np.ndarray:
    """Arrange the `values` [draws, ...] of some draws as [slots, users, ...], with 0 for others."""
    users = schedule.layers.shape[1]
    table = np.zeros((len(slots), users, *values.shape[1:]), values.dtype)
    table[np.searchsorted(slots, draws // users), draws % users] = values
    return table


class RateJudge(Judge):
    """Measures the gain and the achievable rate, without sending data.

    Each user has an LMMSE receiver that knows the effective channels of all streams.
    """

    def __init__(self, config: JudgeConfig) -> None:
        self._band = config.grid.subbands

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        return np.asarray(transmissions[attempt].actual)[:, 0, :, 0]

    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        if schedule.layers.shape[1] > 1:
            return self._under_interference(prepared, schedule, no, slots)
        w = self._band.spread(schedule.w[slots])
        h_eff = ideal.precoded(prepared[slots[0] : slots[-1] + 1], w)  # Contiguous without HARQ.
        outcomes = {"gain": ideal.gains(h_eff)}
        if no:
            sinr = ideal.lmmse_sinr(ideal.matrices(h_eff), no)
            outcomes["sum_rate"] = np.log2(1 + sinr).sum(axis=2).mean(axis=1)
        return outcomes

    def _under_interference(
        self, h: np.ndarray, schedule: Schedule, no: float, slots: np.ndarray
    ) -> Outcomes:
        """Return the gains and rates of several users. NumPy would take ten times as long."""
        from sionna_cp.link.compiled.receiver import Beamformed, ideal_sinrs

        draws = schedule.served(slots)
        found = np.empty((len(draws), 2))
        for i, draw in enumerate(draws):
            channel = Beamformed.of(h[draw], *schedule.beams(draw), self._band)
            found[i] = channel.gain, np.log2(1 + ideal_sinrs(channel, no)).mean(axis=1).sum()
        gains, rates = np.moveaxis(by_user(found, draws, schedule, slots), 2, 0)
        return {"gain": gains.sum(axis=1), "sum_rate": rates.sum(axis=1), "user_rates": rates}
