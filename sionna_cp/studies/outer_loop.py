"""Outer-loop link adaptation: the SINR margin at which the block error rate (BLER) is on target.

A base station adjusts this margin slot by slot from acknowledgements, which would make every batch
depend on the one before. Here the converged margin is found first, by a grid search on trial slots
that are not counted. A Bayesian bootstrap of those slots gives the margin's sampling error.

With several users, a margin alone would leave the scheduler too eager to pair them. So the same
trial first tunes the interference that it expects and the rank restriction, and then the
regularisation if that is asked. Each setting is judged by its throughput at its own margin.
"""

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
# The values of `Point.leakage` that are tried. With the last, greedy pairing serves one user.
_LEAKAGES = (0.0, 0.01, 0.03, 0.1, 0.3, 1e6)
# Each of these needs a trial at all margins, so they are fewer than at a fixed MCS.
_REGULARIZATIONS = (0.1, 0.03, 0.3, 0.01, 1.0)


class _Trial(NamedTuple):
    #: The expected outcomes of each slot, [slots, backoffs, trace columns], and its blocks [slots].
    expected: np.ndarray
    blocks: np.ndarray


def settle(points: list[Counts], runner: BatchRunner, scenario: Scenario) -> Iterator[float]:
    """Find each point's margin, one SNR at a time, and yield the fraction of the work done."""
    waiting, batches = [x for x in points if x.margin_shifts is None], runner.supply.trial_batches
    rounds = list(_tuning_rounds(scenario))
    # Differences between settings are paired, so half of the trial is enough for them.
    half = batches[: math.ceil(len(batches) / 2)]
    work, done = len(waiting) * (len(batches) + len(half) * sum(map(len, rounds))), 0

    def run(keys: list[Point], numbers: range) -> Generator[float, None, dict[Point, _Trial]]:
        nonlocal done
        found = []
        for _, outcomes in runner.run(Order(batch, keys) for batch in numbers):
            yield done / work
            found.append(outcomes)
            done += len(keys)
        return {key: _trial_of([outcomes[key] for outcomes in found]) for key in keys}

    for snr_db in dict.fromkeys(point.snr_db for point in waiting):
        due = [point for point in waiting if point.snr_db == snr_db]
        best = [Point(point.scheme, snr_db, None) for point in due]
        for settings in rounds:
            options = [[key._replace(**setting) for setting in settings] for key in best]
            tried = yield from run([key for keys in options for key in keys], half)
            throughputs = {key: _throughput(trial) for key, trial in tried.items()}
            best = [max(keys, key=throughputs.__getitem__) for keys in options]
        tried = yield from run(best, batches)
        for point, (key, trial) in zip(due, tried.items(), strict=True):
            point.regularization = key.regularization
            point.leakage, point.rank_limit = key.leakage, key.rank_limit
            set_margin(point, trial.expected, runner.supply.trial_draws(), trial.blocks)
        yield done / work


def _tuning_rounds(scenario: Scenario) -> Iterator[list[dict[str, Any]]]:
    """Yield the settings that are compared in each round. On a tie, the first one wins."""
    if scenario.users > 1:
        top = scenario.streams or 1
        unrestricted = [{"leakage": leakage, "rank_limit": top} for leakage in _LEAKAGES]
        yield unrestricted + [{"leakage": 0.0, "rank_limit": rank} for rank in range(1, top)]
    if scenario.tunes_regularization:
        yield [{"regularization": value} for value in _REGULARIZATIONS]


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
