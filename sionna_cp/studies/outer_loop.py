"""The margin at which link adaptation meets its target BLER.

A base station's outer loop finds it from acknowledgements, slot after slot. That would tie every
batch to the one before. Here its settled value is found first, on slots that are not counted.
"""

from collections.abc import Iterator

import numpy as np

from sionna_cp.link.outcomes import Point
from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals, margins
from sionna_cp.scenarios.scenario import BACKOFFS_DB, TARGET_BLER
from sionna_cp.studies.batches import BatchRunner, Order

# Where even the lowest MCS misses the target, the loop aims this far above what that one gives.
_ABOVE_FLOOR = 0.02
_NEAREST_TO_ZERO = np.argsort(np.abs(BACKOFFS_DB), kind="stable")


def settle(points: list[Counts], runner: BatchRunner) -> Iterator[float]:
    """Give each point its margin, SNR by SNR, and yield the share that has one."""
    waiting = [point for point in points if point.margin_shifts is None]
    for snr_db in dict.fromkeys(point.snr_db for point in waiting):
        due = {Point(p.scheme, snr_db, None): p for p in waiting if p.snr_db == snr_db}
        orders = (Order(batch, list(due)) for batch in runner.supply.trial_batches)
        batches = [outcomes for _, outcomes in runner.run(orders)]
        for key, point in due.items():
            columns = [
                np.concatenate([batch[key][f"expected_{name}"] for batch in batches])
                for name in trace.COLUMNS
            ]
            set_margin(point, np.stack(columns, axis=-1), runner.supply.trial_draws())
        yield sum(point.margin_shifts is not None for point in points) / len(points)


def set_margin(point: Counts, trial: np.ndarray, draws: float | None) -> None:
    """Give a point its margin, unless it has one, and that margin's error.

    `trial` is [slots, backoffs, columns of a trace], and is worth `draws` if its channels repeat.
    """
    means = trial.mean(axis=0)
    blers = trial[..., trace.COLUMNS.index("block_errors")]
    if point.backoff_db is None:
        point.backoff_db = margin_for(blers.mean(axis=0))
    # The old generator's stream never changes, so a scheme that is added later gets these weights.
    weights = np.random.RandomState(0).standard_exponential((margins.REPLICATES, len(trial)))
    others = _best(weights @ blers / weights.sum(axis=1, keepdims=True))
    shifts = means[others] - means[BACKOFFS_DB.index(point.backoff_db)]
    point.margin_shifts = trace.packed(
        shifts * intervals.widening(len(trial), draws and max(draws, 2))
    )


def margin_for(blers: np.ndarray) -> float:
    """Return the one of `BACKOFFS_DB` whose BLER is nearest to the target, and then to 0 dB."""
    return BACKOFFS_DB[int(_best(blers))]


def _best(blers: np.ndarray) -> np.ndarray:
    """Map BLERs [..., backoffs] to the positions [...] of their margins."""
    target = np.maximum(TARGET_BLER, blers.min(axis=-1, keepdims=True) + _ABOVE_FLOOR)
    misses = np.abs(blers - target).round(3)
    return np.asarray(_NEAREST_TO_ZERO[misses[..., _NEAREST_TO_ZERO].argmin(axis=-1)])
