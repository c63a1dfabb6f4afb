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

        `kept` is the HARQ soft buffer. It is empty at a block's first transmission, and stores the
        soft bits for the next.
        """


class RateJudge(Judge):
    """Measures the gain and the achievable rate, without sending data.

    Each user has an LMMSE receiver that knows the effective channels of all streams.
    """

    def __init__(self, config: JudgeConfig) -> None:
        self._band, self._rank = config.grid.subbands, config.ranks[-1]

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        return np.asarray(transmissions[attempt].actual)[:, 0, :, 0]

    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        if schedule.served.shape[1] > 1:
            return self._under_interference(prepared, schedule, no, slots)
        w = self._band.spread(schedule.w[self._rank][slots])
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
        from sionna_cp.link.compiled.receiver import ideal_sinrs

        gains, rates = np.empty(len(slots)), np.zeros((len(slots), schedule.served.shape[1]))
        for i, slot in enumerate(slots):
            draws, w = schedule.beams(slot)
            each, sinr = ideal_sinrs([h[draw] for draw in draws], w, self._band, no)
            gains[i], rates[i, : len(draws)] = each.sum(), np.log2(1 + sinr).mean(axis=1)
        return {"gain": gains, "sum_rate": rates.sum(axis=1), "user_rates": rates}
