"""Outer-loop link adaptation: the SINR margin at which the block error rate (BLER) is on target.

A base station adjusts this margin slot by slot from acknowledgements, which would make every batch
depend on the one before. Here the converged margin is found first, by a grid search on trial slots
that are not counted. A Bayesian bootstrap of those slots gives the margin's sampling error.

With several users, a margin alone would leave the scheduler too eager to pair them. So the same
trial also tunes the interference that it expects, the rank restriction, and the regularisation if
that is asked. Each setting is judged by its throughput at its own margin.
"""

import collections
import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals, margins
from sionna_cp.scenarios.scenario import BACKOFFS_DB, TARGET_BLER, Scenario
from sionna_cp.studies.batches import BatchRunner, Order

# If even the lowest MCS misses the target BLER, the target becomes that error floor plus this.
_ABOVE_FLOOR = 0.02
_NEAREST_TO_ZERO = np.argsort(np.abs(BACKOFFS_DB), kind="stable")
# The values of `Point.leakage` that are tried besides 0. The last pairs no users by choice.
_LEAKAGES = (0.01, 0.03, 0.1, 1e6)
# Each of these needs a trial at all margins, so they are fewer than at a fixed MCS.
_REGULARIZATIONS = (0.2, 0.03, 1.0, 3.0)


class _Trial(NamedTuple):
    #: The expected outcomes of each slot, [slots, backoffs, trace columns], and its blocks [slots].
    expected: np.ndarray
    blocks: np.ndarray


def settle(points: list[Counts], runner: BatchRunner, scenario: Scenario) -> Iterator[float]:
    """Find each point's margin, one SNR at a time, and yield the fraction of the work done."""
    waiting, batches = [x for x in points if x.margin_shifts is None], runner.supply.trial_batches
    heats, quarter = _heats(scenario), math.ceil(len(batches) / 4)
    each = quarter * sum(map(len, heats)) + (len(batches) - quarter) * len(heats)
    found: dict[Point, list[Outcomes]] = collections.defaultdict(list)

    def progress() -> float:
        return sum(map(len, found.values())) / (each * len(waiting))

    def run(entrants: list[list[Point]], numbers: range) -> Generator[float, None, list[Point]]:
        """Simulate more batches, and return the best so far of each list of `entrants`."""
        keys = [key for keys in entrants for key in keys]
        for _, outcomes in runner.run(Order(batch, keys) for batch in numbers):
            yield progress()
            for key in keys:
                found[key].append(outcomes[key])
        return [max(keys, key=lambda key: _throughput(_trial_of(found[key]))) for keys in entrants]

    for snr_db in dict.fromkeys(point.snr_db for point in waiting):
        due = [point for point in waiting if point.snr_db == snr_db]
        entrants = [
            [Point(x.scheme, snr_db, None, *y) for y in heat] for x in due for heat in heats
        ]
        winners = yield from run(entrants, batches[:quarter])
        finals = [[key for key in winners if key.scheme == point.scheme] for point in due]
        for point, key in zip(due, (yield from run(finals, batches[quarter:])), strict=True):
            point.regularization = key.regularization
            point.leakage, point.rank_limit = key.leakage, key.rank_limit
            trial = _trial_of(found[key])
            set_margin(point, trial.expected, runner.supply.trial_draws(), trial.blocks)
        yield progress()


def _heats(scenario: Scenario) -> list[list[tuple[Any, ...]]]:
    """Return groups of settings, as the last fields of `Point`. On a tie, the first one wins.

    Serving many users at a low rank, many at a high rank, and few users are separate local optima.
    So each has a group of its own, whose best setting goes on to the whole trial.
    """
    if scenario.users == 1:
        return [[()]]
    top = scenario.streams or 1
    alphas = _REGULARIZATIONS if scenario.tunes_regularization else (None,)
    eager = [[(alpha, 0.0, rank) for alpha in alphas] for rank in range(top, 0, -1)]
    return [*eager, [(alphas[0], leakage, top) for leakage in _LEAKAGES]]


def _trial_of(batches: list[Outcomes]) -> _Trial:
    joined = {name: np.concatenate([x[name] for x in batches]) for name in batches[0]}
    expected = [joined[f"expected_{name}"] for name in trace.COLUMNS]
    return _Trial(np.stack(expected, axis=-1), joined["served"])


def _throughput(trial: _Trial) -> float:
    """Return the bits delivered at the margin that holds the target BLER."""
    _, errors, bits = trial.expected.sum(axis=0).T
    return float(bits[_best_margin_index(errors / trial.blocks.sum())])


def set_margin(
    point: Counts, trial: np.ndarray, draws: float | None, blocks: np.ndarray | None = None
) -> None:
    """Set a point's margin, unless it has one, and the bootstrap replicates of its error.

    `trial` and `blocks` are as in `_Trial`. If the channels repeat, `draws` is the effective sample
    size. The shifts of the block errors are stored as those of the BLER.
    """
    blocks = np.ones(len(trial)) if blocks is None else blocks
    column = trace.COLUMNS.index("block_errors")
    means, errors = trial.mean(axis=0), trial[..., column]
    means[:, column] /= blocks.mean()
    if point.backoff_db is None:
        point.backoff_db = margin_for(errors.mean(axis=0) / blocks.mean())
    # NumPy never changes the stream of `RandomState`, so a scheme that is added to the run later
    # gets the same bootstrap weights.
    weights = np.random.RandomState(0).standard_exponential((margins.REPLICATES, len(trial)))
    replicates = _best_margin_index(weights @ errors / (weights * blocks).sum(1, keepdims=True))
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
