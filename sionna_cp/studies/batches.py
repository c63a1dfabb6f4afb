"""Batches as jobs, run here or by an executor. A job's outcome depends on nothing but the job."""

import collections
import concurrent.futures
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import instants
from sionna_cp.environment import require_sionna_1
from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS
from sionna_cp.scenarios.setup import Setup

#: The position of a scheme, and an SNR in dB or None.
Point: TypeAlias = tuple[int, float | None]
Outcomes: TypeAlias = dict[Point, dict[str, np.ndarray]]

_BUILD_LOCK = threading.Lock()


class Job(NamedTuple):
    setup: Setup
    batch: int
    points: list[Point]
    #: The user's own channels travel with the job, so workers need no shared disk.
    channels: np.ndarray | None


@functools.lru_cache(maxsize=2)
def _simulator(setup: Setup) -> Any:
    require_sionna_1()
    from sionna_cp.link.simulator import Simulator

    return Simulator(setup), threading.Lock()


def run_job(job: Job) -> Outcomes:
    """Simulate one batch. A process compiles a setup once, and runs its batches in turn."""
    with _BUILD_LOCK:
        simulator, turn = _simulator(job.setup)
    with turn:
        outcomes = simulator.run(job.batch, job.points, job.channels)
    return dict(zip(job.points, outcomes, strict=True))


class BatchRunner:
    """Runs the batches of one setup, and hands back their outcomes in order."""

    def __init__(
        self,
        setup: Setup,
        source: ChannelSource,
        executor: concurrent.futures.Executor | None,
        max_pending: Callable[[], int],
    ) -> None:
        # Without the options that may change, an extended run finds its compiled simulator.
        scenario = setup.scenario
        bare = {name: DEFAULTS[name] for name, option in OPTIONS.items() if option.may_change}
        bare["snr_db"] = [0] if scenario.estimates else None  # Only its presence matters.
        self._setup = dataclasses.replace(setup, scenario=scenario.replace(**bare))
        self._source = source
        self._executor = executor
        self._max_pending = max_pending

    def run(self, requests: Iterable[tuple[int, list[Point]]]) -> Iterator[tuple[int, Outcomes]]:
        """Map (batch, points) to (batch, outcomes). An executor reads `requests` ahead."""
        jobs = (self._job(batch, points) for batch, points in requests)
        if self._executor is None:
            yield from ((job.batch, run_job(job)) for job in jobs)
            return
        pending: collections.deque[tuple[int, concurrent.futures.Future[Outcomes]]]
        pending = collections.deque()
        try:
            for job in jobs:
                pending.append((job.batch, self._executor.submit(run_job, job)))
                while len(pending) >= self._max_pending():
                    batch, future = pending.popleft()
                    yield batch, future.result()
            while pending:
                batch, future = pending.popleft()
                yield batch, future.result()
        finally:
            for _, future in pending:
                future.cancel()

    def _job(self, batch: int, points: list[Point]) -> Job:
        setup, source = self._setup, self._source
        request = Request(setup.batch_size, instants(setup.scenario, source), batch)
        return Job(setup, batch, points, None if source.built_in else source.draw(request))
