"""Adds batches to a result until each point meets its stopping rule."""

import math
from collections.abc import Iterator

from sionna_cp.link.outcomes import Point
from sionna_cp.results.counts import Counts
from sionna_cp.results.result import Result
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies.batches import BatchRunner, Order


class Counting:
    """Counts batches strictly in order, so the counts do not depend on workers or interruptions."""

    def __init__(self, setup: Setup, result: Result, own_slots: int | None) -> None:
        self._setup, self._result, self._size = setup, result, setup.batch_size
        self.slot_limit = setup.stopping.slot_limit(own_slots)
        self._target = setup.stopping.target_errors

    def is_done(self, point: Counts) -> bool:
        """Whether a point has reached its slot limit or its target number of errors.

        The errors are tested only at the end of a batch, as in a run that was never interrupted.
        """
        enough = self._target is not None and point.block_errors >= self._target
        return point.slots >= self.slot_limit or (enough and point.slots % self._size == 0)

    def progress(self) -> tuple[int, int]:
        """Return the slots of all points so far, and at the end as the errors so far predict it."""
        done, expected = 0, 0.0
        for point in self._result.points:
            needed: float = point.slots if self.is_done(point) else self.slot_limit
            if self._target and point.block_errors and not self.is_done(point):
                needed = min(needed, point.slots * self._target / point.block_errors)
            done, expected = done + point.slots, expected + max(needed, point.slots)
        return done, math.ceil(expected)

    def run(self, runner: BatchRunner) -> Iterator[None]:
        """Update the result, and yield after each batch that leaves it ready to be stored."""
        stored_slots = [point.slots for point in self._result.points]
        self._restart_short_points()
        by_point = {(point.scheme, point.snr_db): point for point in self._result.points}
        for batch, outcomes in runner.run(self._requests()):
            for key, outcome in outcomes.items():
                point = by_point[key.scheme, key.snr_db]
                if not self.is_done(point):
                    first = batch * self._size
                    part = slice(point.slots - first, self.slot_limit - first)
                    point.add(outcome, part)
            if all(p.slots >= n for p, n in zip(self._result.points, stored_slots, strict=True)):
                yield
            if all(map(self.is_done, self._result.points)):
                return

    def _restart_short_points(self) -> None:
        """Count a short run's few slots again when it is extended, as XLA rounds differently."""
        points = self._result.points
        for i, point in enumerate(points):
            if not self.is_done(point) and self._setup.skips_xla(point.scheme, point.slots):
                points[i] = Counts(point.scheme, point.snr_db)

    def _requests(self) -> Iterator[Order]:
        batch = 0
        while batch * self._size < self.slot_limit:
            waiting = [point for point in self._result.points if not self.is_done(point)]
            if not waiting:
                return
            batch = max(batch, min(point.slots for point in waiting) // self._size)
            due = [point for point in waiting if point.slots // self._size <= batch]
            slots = min(self._size, self.slot_limit - batch * self._size)
            yield Order(batch, [_tuned(point) for point in due], slots)
            batch += 1


def _tuned(point: Counts) -> Point:
    settings = point.backoff_db or 0.0, point.regularization, point.leakage, point.rank_limit
    return Point(point.scheme, point.snr_db, *settings)
