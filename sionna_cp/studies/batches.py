"""Batches as jobs, run here or by an executor. A job's outcome depends on nothing but the job."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.channels.source import ChannelSource
from sionna_cp.codebooks.identity import Identity
from sionna_cp.environment import library_versions, refuse_forked_tensorflow, require_sionna_1
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies.interrupts import interruptibly
from sionna_cp.studies.supply import Supply

_BUILD_LOCK = threading.Lock()


class Order(NamedTuple):
    """What is wanted of a batch."""

    batch: int
    points: Sequence[Point]
    #: Its first slots, or None for all.
    slots: int | None = None


class Job(NamedTuple):
    setup: Setup
    seed: int
    decoder: str | None
    order: Order
    #: The user's own channels travel with the job, so workers need no shared disk.
    channels: np.ndarray | None


@functools.lru_cache(maxsize=2)
def _simulator(setup: Setup, decoder: str | None, *identities: Identity | None) -> Any:
    require_sionna_1()
    from sionna_cp.link.simulator import Simulator

    return Simulator(setup, decoder), threading.Lock(), library_versions()


def run_job(
    job: Job, stop: threading.Event | None = None
) -> tuple[dict[Point, Outcomes], dict[str, str | None]]:
    """Return a batch's outcomes, and the versions that gave them. A process compiles only once."""
    refuse_forked_tensorflow()
    identities = (scheme.known_as for scheme in job.setup.schemes)
    with _BUILD_LOCK:
        simulator, turn, versions = _simulator(job.setup, job.decoder, *identities)
    batch, points, slots = job.order
    with turn:
        simulator.take_codecs(job.setup.schemes)
        return simulator.run(batch, points, job.channels, slots, stop, job.seed), versions


def _default_decoder(_: threading.Event | None = None) -> str:
    require_sionna_1()
    from sionna_cp.link.evaluators import default_decoder

    return default_decoder()


class BatchRunner:
    """Runs the batches of one setup, and hands back their outcomes in order."""

    def __init__(
        self,
        setup: Setup,
        source: ChannelSource,
        executor: concurrent.futures.Executor | None,
        max_pending: Callable[[], int],
    ) -> None:
        # Without these options, an extended run or another seed finds its compiled simulator.
        scenario = setup.scenario
        bare = {name: DEFAULTS[name] for name, option in OPTIONS.items() if option.may_change}
        bare["snr_db"] = [0] if scenario.estimates else None  # Only its presence matters.
        self._setup = dataclasses.replace(setup, scenario=scenario.replace(**bare, seed=0))
        self._seed = scenario.seed
        self.supply = Supply(setup, source)
        self._executor = executor
        self._max_pending = max_pending
        self.decoder: str | None = None
        #: The distinct library versions of the processes that have run a batch.
        self.versions: list[dict[str, str | None]] = []

    def default_decoder(self) -> str:
        """Return the receiver that suits the machine which runs the batches."""
        if self._executor is None:
            return interruptibly(_default_decoder)
        return self._executor.submit(_default_decoder).result()

    def run(self, orders: Iterable[Order]) -> Iterator[tuple[int, dict[Point, Outcomes]]]:
        """Map orders to (batch, outcomes). An executor reads `orders` ahead."""
        for batch, (outcomes, versions) in self._run_jobs(map(self._job, orders)):
            if versions not in self.versions:
                self.versions.append(versions)
            yield batch, outcomes

    def _run_jobs(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Any]]:
        if self._executor is None:
            yield from (
                (job.order.batch, interruptibly(functools.partial(run_job, job))) for job in jobs
            )
            return
        pending: collections.deque[tuple[int, concurrent.futures.Future[Any]]] = collections.deque()
        try:
            for job in jobs:
                pending.append((job.order.batch, self._executor.submit(run_job, job)))
                while len(pending) >= self._max_pending():
                    batch, future = pending.popleft()
                    yield batch, future.result()
            while pending:
                batch, future = pending.popleft()
                yield batch, future.result()
        finally:
            for _, future in pending:
                with contextlib.suppress(Exception):  # Its cluster may be gone.
                    future.cancel()

    def _job(self, order: Order) -> Job:
        return Job(self._setup, self._seed, self.decoder, order, self.supply.channels(order.batch))
