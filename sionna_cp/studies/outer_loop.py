"""Outer-loop link adaptation: the SINR margin at which the block error rate (BLER) is on target.

A base station adjusts this margin slot by slot from acknowledgements, which would make every batch
depend on the one before. Here the converged margin is found first, by a grid search on trial slots
that are not counted. A Bayesian bootstrap of those slots gives the margin's sampling error.
"""

from collections.abc import Iterator

import numpy as np

from sionna_cp.link.outcomes import Point
from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals, margins
from sionna_cp.scenarios.scenario import BACKOFFS_DB, TARGET_BLER
from sionna_cp.studies.batches import BatchRunner, Order

# If even the lowest MCS misses the target BLER, the target becomes that error floor plus this.
_ABOVE_FLOOR = 0.02
_NEAREST_TO_ZERO = np.argsort(np.abs(BACKOFFS_DB), kind="stable")


def settle(points: list[Counts], runner: BatchRunner) -> Iterator[float]:
    """Find each point's margin, one SNR at a time, and yield the fraction of points done."""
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
    """Set a point's margin, unless it has one, and the bootstrap replicates of its error.

    `trial` is [slots, backoffs, trace columns]. If its channels repeat, `draws` is its effective
    sample size.
    """
    means = trial.mean(axis=0)
    blers = trial[..., trace.COLUMNS.index("block_errors")]
    if point.backoff_db is None:
        point.backoff_db = margin_for(blers.mean(axis=0))
    # NumPy never changes the stream of `RandomState`, so a scheme that is added to the run later
    # gets the same bootstrap weights.
    weights = np.random.RandomState(0).standard_exponential((margins.REPLICATES, len(trial)))
    replicates = _best_margin_index(weights @ blers / weights.sum(axis=1, keepdims=True))
    shifts = means[replicates] - means[BACKOFFS_DB.index(point.backoff_db)]
    point.margin_shifts = trace.packed(
        shifts * intervals.widening(len(trial), draws and max(draws, 2))
    )


def margin_for(blers: np.ndarray) -> float:
    """Return the margin in `BACKOFFS_DB` whose BLER is nearest the target. Ties go towards 0 dB."""
    return BACKOFFS_DB[int(_best_margin_index(blers))]


def _best_margin_index(blers: np.ndarray) -> np.ndarray:
    """Map BLERs [..., backoffs] to the indices [...] of the best margins in `BACKOFFS_DB`."""
    target = np.maximum(TARGET_BLER, blers.min(axis=-1, keepdims=True) + _ABOVE_FLOOR)
    misses = np.abs(blers - target).round(3)
    return np.asarray(_NEAREST_TO_ZERO[misses[..., _NEAREST_TO_ZERO].argmin(axis=-1)])
