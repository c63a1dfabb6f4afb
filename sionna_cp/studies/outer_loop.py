"""The margin at which link adaptation meets its target BLER.

A base station's outer loop finds it from acknowledgements, slot after slot. That would tie every
batch to the one before. Here its settled value is found first, on slots that are not counted.
"""

import math
from collections.abc import Iterator

import numpy as np

from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import BACKOFFS_DB, TARGET_BLER
from sionna_cp.studies.batches import BatchRunner, Order

_SLOTS = 256
# Batches from this number on are never counted.
_TRIAL_BATCH = 1 << 31
# Where even the lowest MCS misses the target, the loop aims this far above what that one gives.
_ABOVE_FLOOR = 0.02


def settle(points: list[Counts], batch_size: int, runner: BatchRunner) -> Iterator[float]:
    """Give each point its `backoff_db`, SNR by SNR, and yield the share that has one."""
    for snr_db in dict.fromkeys(point.snr_db for point in points if point.backoff_db is None):
        due = {(p.scheme, snr_db): p for p in points if p.snr_db == snr_db and p.backoff_db is None}
        orders = (
            Order(_TRIAL_BATCH + i, dict.fromkeys(due))
            for i in range(math.ceil(_SLOTS / batch_size))
        )
        batches = [outcomes for _, outcomes in runner.run(orders)]
        for key, point in due.items():
            point.backoff_db = margin_for(
                np.concatenate([b[key]["bler"] for b in batches]).mean(axis=0)
            )
        yield sum(point.backoff_db is not None for point in points) / len(points)


def margin_for(blers: np.ndarray) -> float:
    """Return the one of `BACKOFFS_DB` whose BLER is nearest to the target, and then to 0 dB."""
    target = max(TARGET_BLER, blers.min() + _ABOVE_FLOOR)
    return min(zip(np.abs(blers - target).round(3), np.abs(BACKOFFS_DB), BACKOFFS_DB, strict=True))[
        2
    ]
