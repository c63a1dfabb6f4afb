"""The regularisation of zero forcing that suits each scheme and SNR.

Coarse reports want more of it than fine ones, so any fixed value favours some scheme. It is chosen
on slots that are not counted, so that no point is tuned to its own channels.
"""

import math
from collections.abc import Iterator

from sionna_cp.link.outcomes import Point
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import DEFAULTS, REGULARIZATIONS
from sionna_cp.studies.batches import BatchRunner, Order

# Where several values do equally well, as when no block fails, the first of these is taken.
_NEAREST_TO_DEFAULT = sorted(
    REGULARIZATIONS, key=lambda value: abs(math.log(value / DEFAULTS["regularization"]))
)


def tune(points: list[Counts], runner: BatchRunner) -> Iterator[float]:
    """Give each point its regularisation, SNR by SNR, and yield the share that has one."""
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
            own = {key: _merit(x) for key, x in trials.items() if key.scheme == point.scheme}
            point.regularization = max(own, key=own.__getitem__).regularization
        yield sum(point.regularization is not None for point in points) / len(points)


def _merit(counts: Counts) -> float:
    """Return what a study ranks its schemes by: the sum rate, or else the throughput."""
    return counts.delivered_bits if counts.sum_rate is None else counts.sum_rate
