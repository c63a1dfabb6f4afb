"""Runs batches as jobs, in this process or on an executor.

A job's outcome depends only on the job, and not on where or in which order it runs.
"""

import collections
import concurrent.futures
import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sionna_cp.backend import has_gpu
from sionna_cp.backend.tracing import without_garbage_collection
from sionna_cp.channels.source import ChannelSource, Given
from sionna_cp.environment import (
    framework_of,
    installed_framework,
    library_versions,
    refuse_forked_tensorflow,
    require_sionna,
)
from sionna_cp.link.compiling import Listener
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.scenarios.link_config import Stages, Values
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies.interrupts import interruptibly
from sionna_cp.studies.progress import Progress
from sionna_cp.studies.supply import Supply

_BUILD_LOCK = threading.Lock()


class Order(NamedTuple):
    """A request to simulate one batch at some points, each of which is a scheme at an SNR."""

    batch: int
    points: Sequence[Point]
    #: How many slots to simulate from the start of the batch, or None for all.
    slots: int | None = None


class Job(NamedTuple):
    """Everything that a worker needs to simulate one batch."""

    stages: Stages
    values: Values
    order: Order
    #: The user's own channels travel with the job, so workers need no shared disk.
    channels: Given | None


@functools.lru_cache(maxsize=2)
def _simulator(stages: Stages) -> Any:
    require_sionna()
    with without_garbage_collection():
        from sionna_cp.link.simulator import Simulator

        simulator = Simulator(stages)
    return simulator, threading.Lock(), library_versions()


def run_job(
    job: Job, stop: threading.Event | None = None, listener: Listener | None = None
) -> tuple[list[Outcomes], dict[str, str | None]]:
    """Return the outcomes of each point, and the library versions that produced them.

    The outcomes are a list, because Dask would turn `Point` keys of a dictionary into plain tuples.
    """
    refuse_forked_tensorflow()
    with _BUILD_LOCK:
        simulator, lock, versions = _simulator(job.stages)
    batch, points, slots = job.order
    with lock:
        simulator.pipeline.take_schemes(job.stages.report)
        found = simulator.run(job.values, batch, points, job.channels, slots, stop, listener)
    return [found[point] for point in points], versions


def _default_decoder(*_: Any) -> str:
    """Return the faster receiver for this machine."""
    require_sionna()
    with without_garbage_collection():
        return "sionna" if has_gpu() else "numba"


class BatchRunner:
    """Runs the batches of one setup, and returns their outcomes in order."""

    def __init__(
        self,
        setup: Setup,
        source: ChannelSource,
        executor: concurrent.futures.Executor | None,
        max_pending: Callable[[], int],
        progress: Progress,
    ) -> None:
        self._stages, self.supply = setup.stages, Supply(setup, source)
        slots = setup.stopping.slot_limit(self.supply.slots)
        short = (i for i in range(len(setup.schemes)) if setup.skips_xla(i, slots))
        self._values = setup.values._replace(without_xla=frozenset(short))
        self._executor, self._progress = executor, progress
        self._max_pending, self._framework = max_pending, installed_framework()
        #: The distinct library versions of the processes that have run a batch.
        self.versions: list[dict[str, str | None]] = []

    def use_decoder(self, name: str | None) -> str:
        """Select the named decoder, or by default the best one for the workers. Return its name."""
        if name is None:
            self._announce_start()
        if name is None and self._executor is not None:
            name = self._executor.submit(_default_decoder).result()
        name = name or interruptibly(_default_decoder, self._progress.update)
        self._stages = self._stages._replace(judge=self._stages.judge._replace(decoder=name))
        return name

    def run(self, orders: Iterable[Order]) -> Iterator[tuple[int, dict[Point, Outcomes]]]:
        """Yield (batch, outcomes) for each order. With an executor, `orders` is read ahead."""
        for order, (outcomes, versions) in self._run_jobs(map(self._job, orders)):
            if framework_of(versions) != self._framework:
                raise ValueError(
                    f"A worker runs on {framework_of(versions)} and this process on "
                    f"{self._framework}, and the two draw different channels from a seed. Install "
                    "the same Sionna on both."
                )
            if versions not in self.versions:
                self.versions.append(versions)
            yield order.batch, dict(zip(order.points, outcomes, strict=True))

    def _run_jobs(self, jobs: Iterable[Job]) -> Iterator[tuple[Order, Any]]:
        if self._executor is None:
            for job in jobs:
                self._announce_start()
                work = functools.partial(run_job, job)
                yield job.order, interruptibly(work, self._progress.update)
            return
        pending: collections.deque[tuple[Order, Any]] = collections.deque()
        try:
            for job in jobs:
                self._announce_start()
                pending.append((job.order, self._executor.submit(run_job, job)))
                while len(pending) >= self._max_pending():
                    order, future = pending.popleft()
                    yield order, future.result()
            while pending:
                order, future = pending.popleft()
                yield order, future.result()
        finally:
            for _, future in pending:
                with contextlib.suppress(Exception):  # The cluster may have shut down.
                    future.cancel()

    def _announce_start(self) -> None:
        """Say what is waited for, until the first batch has come back."""
        if self._executor is not None and not self.versions:
            activity = "Compiling" if self._framework == "TensorFlow" else "Loading PyTorch"
            self._progress.update(0, f"{activity} on the workers")
        elif self._executor is None and "sionna.phy" not in sys.modules:
            self._progress.update(0, f"Loading {self._framework}")

    def _job(self, order: Order) -> Job:
        return Job(self._stages, self._values, order, self.supply.channels(order.batch))
