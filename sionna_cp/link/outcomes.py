"""The points at which a batch is simulated, and its outcomes. This does not load TensorFlow."""

from typing import NamedTuple, TypeAlias

import numpy as np

#: What happened in each slot of one point: arrays [slots] by name.
Outcomes: TypeAlias = dict[str, np.ndarray]
#: The outcomes that a judge gives for each user's block, [slots, users].
_OF_BLOCKS = (
    "sent_bits",
    "bit_errors",
    "block_errors",
    "doubtful",
    "first_errors",
    "transmissions",
)


class Point(NamedTuple):
    """One scheme at one SNR, with the settings that a study tunes for it."""

    #: The index of the scheme in the scenario.
    scheme: int
    snr_db: float | None
    #: Link adaptation's SINR margin. None evaluates all margins, for the outer loop's trial.
    backoff_db: float | None = 0.0
    #: The regularisation of zero forcing. None uses the scenario's, or the default if that is
    #: "best".
    regularization: float | None = None
    #: The interference between users that the scheduler expects, if any; see `pairing.Users`.
    leakage: float | None = None
    #: The highest rank that a user may report, which is NR's rank restriction. None allows all.
    rank_limit: int | None = None

    @property
    def no(self) -> float:
        """The noise variance, at a total transmit power of 1."""
        return 0.0 if self.snr_db is None else 10 ** (-self.snr_db / 10)


def by_slot(judged: Outcomes, layers: np.ndarray) -> Outcomes:
    """Add up a judge's counts of each user's block. `layers` [slots, users] is what each was sent.

    While a block is sent again, its partners are sent new data. So it is charged only its own share
    of that slot, and a slot's transmissions are the mean over its blocks.
    """
    summed = {name: x.sum(axis=1) if name in _OF_BLOCKS else x for name, x in judged.items()}
    if layers.shape[1] == 1:
        return summed | {"streams": layers[:, 0]}
    served = np.count_nonzero(layers, axis=1)
    summed |= {"served": served, "layers": layers.sum(axis=1), "streams": layers.sum(1) / served}
    if "transmissions" in judged:
        summed["transmissions"] = summed["transmissions"] / served
    if "sent_bits" in judged:
        delivered = judged["sent_bits"] * ~judged["block_errors"]
        each = delivered / np.maximum(judged.get("transmissions", 1), 1)
        summed["delivered_bits"] = delivered.sum(axis=1)
        summed["user_bits"] = np.where(layers > 0, each, np.nan)
    return summed
