"""Tunes the regularisation of zero forcing for each scheme and SNR, by a grid search.

Coarse reports need more regularisation than fine ones, so any fixed value favours some scheme. The
search uses trial slots that are not counted, so that no point is tuned to its own channels.
"""

import math
from collections.abc import Iterator

from sionna_cp.link.outcomes import Point
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import DEFAULTS, REGULARIZATIONS
from sionna_cp.studies.batches import BatchRunner, Order

# On a tie, as when no block fails, the value nearest to the default wins.
_NEAREST_TO_DEFAULT = sorted(
    REGULARIZATIONS, key=lambda value: abs(math.log(value / DEFAULTS["regularization"]))
)


def tune(points: list[Counts], runner: BatchRunner) -> Iterator[float]:
    """Find each point's regularisation, one SNR at a time, and yield the fraction done."""
    waiting = [point for point in points if point.regularization is None]
    for snr_db in dict.fromkeys(point.snr_db for point in waiting):
        due = [point for point in waiting if point.snr_db == snr_db]
        trials = {
            Point(point.scheme, snr_db, regularization=value): Counts(point.scheme, snr_db)
            for point in due
            for value in _NEAREST_TO_DEFAULT
        }
        orders = (Order(batch, list(trials)) for batch in runner.supply.trial_batches)
        for _, outcomes in runner.run(orders):
            for key, counts in trials.items():
                counts.add(outcomes[key], slice(None))
        for point in due:
            own = {key: _objective(x) for key, x in trials.items() if key.scheme == point.scheme}
            point.regularization = max(own, key=own.__getitem__).regularization
        yield sum(point.regularization is not None for point in points) / len(points)


def _objective(counts: Counts) -> float:
    """Return the sum rate if the study measures it, and otherwise the delivered bits."""
    return counts.delivered_bits if counts.sum_rate is None else counts.sum_rate
