"""The raw counts of one point, from which every rate and interval follows."""

import dataclasses
import functools
import operator
from collections.abc import Mapping

import numpy as np

from sionna_cp.results import histogram
from sionna_cp.results import trace as traces


@dataclasses.dataclass
class Counts:
    """Sums over the slots of one scheme at one SNR. Retransmissions count with their slot."""

    #: The position of the scheme in the scenario.
    scheme: int
    snr_db: float | None
    slots: int = 0
    sent_bits: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0
    block_errors: int = 0
    delivered_bits: int = 0
    delivered_bits_squared: int = 0
    gain: float = 0.0
    gain_squared: float = 0.0
    streams: int = 0
    feedback_bits: int = 0
    #: Subbands whose codewords were proved to be the best. Like the bits, of all users.
    certified: int = 0
    #: Predicted block errors that would remain without noise.
    doubtful: int = 0
    #: The margin of link adaptation's outer loop, once it has one.
    backoff_db: float | None = None
    #: The strongest port's power over the mean. None for a point that was begun in format 1.
    peak_to_mean: float | None = 0.0
    #: The squared cosine to the best beams, in `gain`. None likewise.
    sgcs: float | None = 0.0
    #: See `trace.py`. None for a point that was begun in format 1.
    trace: str | None = dataclasses.field(default="", repr=False)
    #: The error of `backoff_db`; see `statistics/margins.py`. None for a margin from format 2.
    margin_shifts: str | None = dataclasses.field(default=None, repr=False)
    #: Under HARQ: the slots on the air, and the blocks that failed in their first.
    transmissions: int = 0
    first_errors: int = 0
    #: With several users, those who were served. Each has a block.
    served: int = 0
    #: In `gain` with an SNR, for a point that was begun in format 4 or later.
    sum_rate: float | None = None
    #: With several users there, their own rates; see `histogram.py`.
    user_rates: str | None = dataclasses.field(default=None, repr=False)
    #: The value that `regularization = best` chose, once it has.
    regularization: float | None = None
    #: For the user's own schemes: the first slots, and on them the gains of its precoders and of
    #: their conjugates, each over the channel's power.
    probed: int = 0
    probed_gain: float = 0.0
    conjugated_gain: float = 0.0

    @property
    def blocks(self) -> int:
        """The blocks that were sent."""
        return self.served or self.slots

    @property
    def slots_used(self) -> int:
        """The slots, with those of retransmissions."""
        return self.transmissions or self.slots

    def add(self, outcomes: Mapping[str, np.ndarray], slots: slice) -> None:
        """Add some of a batch's outcomes, which are arrays [batch] by name."""
        values = {name: array[slots].tolist() for name, array in outcomes.items()}
        if "sent_bits" in values:
            blocks = values.get("served", [1] * len(values["gain"]))
            each = zip(values["sent_bits"], values["block_errors"], blocks, strict=True)
            values["delivered_bits"] = [bits - bits // n * failed for bits, failed, n in each]
        if "sum_rate" in values and not self.slots:
            self.sum_rate = 0.0
        if "user_rates" in values:
            self.user_rates = histogram.extended(self.user_rates, values.pop("user_rates"))
        if self.trace is not None and values["gain"]:
            self.trace = traces.extended(self.trace, self.slots, values)
        for name in ("gain", "bit_errors", "delivered_bits"):
            if name in values:
                values[f"{name}_squared"] = [x * x for x in values[name]]
        for name, each in values.items():
            # One by one, so that rounding does not depend on where a run was broken off.
            if (total := getattr(self, name)) is not None:
                setattr(self, name, functools.reduce(operator.add, each, total))
        self.slots += len(values["gain"])
