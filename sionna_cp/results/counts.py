"""The raw counts of one point, from which all its rates and confidence intervals are derived."""

import dataclasses
import functools
import operator
from collections.abc import Mapping

import numpy as np

from sionna_cp.results import histogram, user_table
from sionna_cp.results import trace as traces


@dataclasses.dataclass
class Counts:
    """Sums over the slots of one scheme at one SNR. Retransmissions count with their first slot."""

    #: The index of the scheme in the scenario.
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
    streams: float = 0
    feedback_bits: int = 0
    #: The subbands whose codeword was proved to be the best. Like the bits, it covers all users.
    certified: int = 0
    #: The predicted block errors that would remain without noise, which form an error floor.
    doubtful: int = 0
    #: The margin of outer-loop link adaptation, once it has been estimated.
    backoff_db: float | None = None
    #: The strongest port's power over the mean. It is None for a point begun in file format 1.
    peak_to_mean: float | None = 0.0
    #: The squared generalised cosine similarity. It is None for format 1 too, and for a point of a
    #: compare study that was begun before format 6.
    sgcs: float | None = 0.0
    #: The outcomes slot by slot; see `trace.py`. It is None for format 1 too.
    trace: str | None = dataclasses.field(default="", repr=False)
    #: The effect of the estimation error of `backoff_db`; see `statistics/margins.py`. It is None
    #: for a margin from format 2.
    margin_shifts: str | None = dataclasses.field(default=None, repr=False)
    #: With HARQ, the slots of all transmissions, and the blocks whose first transmission failed.
    #: The blocks of several users each take a share of a slot.
    transmissions: float = 0
    first_errors: int = 0
    #: With several users, the number who were served. Each of them is sent one block.
    served: int = 0
    #: The sum rate in a gain study with an SNR, for a point begun in format 4 or later.
    sum_rate: float | None = None
    #: The histogram of the users' rates, if such a study has several users; see `histogram.py`.
    user_rates: str | None = dataclasses.field(default=None, repr=False)
    #: The value that `regularization = best` chose, once it has been tuned.
    regularization: float | None = None
    #: The check of the user's own schemes for a missing conjugate. These are the number of initial
    #: slots that were checked, and the gains there of the precoders and of their conjugates, each
    #: divided by the channel's power.
    probed: int = 0
    probed_gain: float = 0.0
    conjugated_gain: float = 0.0
    #: With several users, the layers of all of them. `streams` then sums a served user's mean.
    layers: int = 0
    #: Each user's throughput, for a point begun in format 7 or later; see `user_table.py`.
    user_bits: str | None = dataclasses.field(default=None, repr=False)
    #: The scheduler's settings that the outer loop chose for several users, once it has.
    leakage: float | None = None
    rank_limit: int | None = None

    @property
    def blocks(self) -> int:
        """The number of transport blocks that were sent."""
        return self.served or self.slots

    @property
    def slots_used(self) -> float:
        """The number of slots, including those of retransmissions."""
        return self.transmissions or self.slots

    def add(self, outcomes: Mapping[str, np.ndarray], slots: slice) -> None:
        """Add the given `slots` of a batch, whose `outcomes` map names to arrays [batch]."""
        values = {name: array[slots].tolist() for name, array in outcomes.items()}
        if "sent_bits" in values and "delivered_bits" not in values:
            blocks = values.get("served", [1] * len(values["gain"]))
            each = zip(values["sent_bits"], values["block_errors"], blocks, strict=True)
            values["delivered_bits"] = [bits - bits // n * failed for bits, failed, n in each]
        if "sum_rate" in values and not self.slots:
            self.sum_rate = 0.0
        if "user_rates" in values:
            self.user_rates = histogram.extended(self.user_rates, values.pop("user_rates"))
        if (bits := values.pop("user_bits", None)) and (self.user_bits or not self.slots):
            self.user_bits = user_table.extended(self.user_bits, self.slots, bits)
        if self.trace is not None and values["gain"]:
            self.trace = traces.extended(self.trace, self.slots, values)
        for name in ("gain", "bit_errors", "delivered_bits"):
            if name in values:
                values[f"{name}_squared"] = [x * x for x in values[name]]
        for name, each in values.items():
            # Adding slot by slot keeps the rounding independent of where a run was interrupted.
            if (total := getattr(self, name)) is not None:
                setattr(self, name, functools.reduce(operator.add, each, total))
        self.slots += len(values["gain"])
