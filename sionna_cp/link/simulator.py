"""Runs batches through the pipeline on all cores.

While the calling thread runs the codebook search for one point, other threads judge the earlier
points, and one draws the next batch's channels.
"""

import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import threadpoolctl

from sionna_cp.backend import as_tensor, traced
from sionna_cp.backend.randomness import seeded
from sionna_cp.channels.slots import SlotDrawer, Slots
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.link.pipeline import Batch, Pipeline
from sionna_cp.link.sharing import shared
from sionna_cp.scenarios.link_config import Stages, Values

_THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# On this many slots at the start of a run, the user's schemes are checked for a missing conjugate.
_PROBED_SLOTS = 64


class Simulator:
    """Simulates batches. It compiles once for its `Stages`, and then accepts any `Values`."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._is_compiled = stages, False
        #: The values and the batch number that are expected next, and their channels if prefetched.
        self._next: tuple[Values, int] | None = None
        self._prefetched: concurrent.futures.Future[Sequence[Slots]] | None = None
        drawer, self._draw = shared(SlotDrawer, stages.channel)
        self._tables = functools.lru_cache(maxsize=1)(drawer.tables)
        self.pipeline = Pipeline(stages)
        self._libraries = threadpoolctl.ThreadpoolController()

    def run(
        self,
        values: Values,
        batch: int,
        points: Sequence[Point],
        given: np.ndarray | None = None,
        count: int | None = None,
        stop: threading.Event | None = None,
    ) -> dict[Point, Outcomes]:
        """Simulate the first `count` slots of batch number `batch`, unless `stop` gets set.

        `given` holds the batch's draws of the user's own channels.
        """
        size = self._stages.schedule.batch_size
        inputs = self._tables(values.motion) if given is None else given
        is_consecutive = given is None and self._next == (values, batch)
        prefetched, self._prefetched, self._next = self._prefetched, None, (values, batch + 1)
        # Leaving this block waits for the thread, so Sionna's generator is restored before
        # returning.
        with concurrent.futures.ThreadPoolExecutor(1) as helper:
            warm_up = []
            if not self._is_compiled:
                # A slot of zeros compiles the later stages, while this thread compiles the channel
                # model.
                schemes = self._stages.report.schemes
                trial = {
                    point.scheme: point._replace(backoff_db=0.0)
                    for point in points
                    if schemes[point.scheme].traits.is_traceable
                }
                zeros = Batch(self.pipeline, self._trace(inputs, trial), values, 1)
                warm_up.append(helper.submit(self._simulate, zeros, list(trial.values()), 1, stop))
                self._is_compiled = True
            drawn = (
                prefetched.result()
                if is_consecutive and prefetched
                else self._drawn(values.seed, batch, inputs)
            )
            concurrent.futures.wait(warm_up)
            # Prefetch only in a sequence, as one of many workers seldom gets consecutive batches.
            if is_consecutive:
                self._prefetched = helper.submit(self._drawn, values.seed, batch + 1, inputs)
            # The matrices are small, and BLAS's own threads slow them tenfold on a busy machine.
            with self._libraries.limit(limits=1, user_api="blas"):
                work = Batch(self.pipeline, drawn, values, count or size)
                return self._simulate(
                    work, points, count or size, stop, batch * size < _PROBED_SLOTS
                )

    def _drawn(self, seed: int, batch: int, inputs: Any) -> Sequence[Slots]:
        with seeded(seed, batch):
            transmissions: Sequence[Slots] = self._draw(self._stages.draws, inputs)
        return transmissions

    def _trace(self, inputs: Any, schemes: Iterable[int]) -> Sequence[Slots]:
        """Trace all graphs, and return slots of zeros.

        TensorFlow names a graph by the number of tensors created so far, and XLA finds cached code
        by that name. So no other thread may create tensors during this call.
        """
        pipeline, zeros = self.pipeline, traced(self._draw, self._stages.draws, inputs)
        (measured, _, key), zero = zeros[0], as_tensor(0, "float32")
        pipeline.judge.prepare(zeros, 0)
        csi = pipeline.measure(measured, key, zero, False)
        if self._stages.schedule.needs_cqi:
            pipeline.measure(measured, key, zero, True)
        for reporter in (x for scheme in schemes for x in pipeline.reporters[scheme].values()):
            traced(reporter, csi, zero, zero, key, as_tensor(1, "int32"))
        return tuple(zeros)

    def _simulate(
        self,
        batch: Batch,
        points: Sequence[Point],
        count: int,
        stop: threading.Event | None,
        probes: bool = False,
    ) -> dict[Point, Outcomes]:
        def unless_stopped(function: Callable[..., Any], *arguments: Any) -> Any:
            if stop is not None and stop.is_set():
                raise concurrent.futures.CancelledError
            return function(*arguments)

        threads = _THREADS if self.pipeline.judge.is_divisible else 1
        parts = np.array_split(np.arange(count), min(threads, count))
        jobs, probed = {}, {}
        with concurrent.futures.ThreadPoolExecutor(threads) as pool:
            pool.submit(batch.prepared, 0)
            for point in sorted(points, key=lambda point: point.snr_db or 0):
                unless_stopped(batch.schedule, point, 0)
                jobs[point] = [pool.submit(unless_stopped, batch.outcomes, point, x) for x in parts]
                if probes and self._stages.report.schemes[point.scheme].traits.is_users:
                    probed[point] = batch.conjugate_probe(point)
        return {point: _joined(each) | probed.get(point, {}) for point, each in jobs.items()}


def _joined(jobs: list[concurrent.futures.Future[Outcomes]]) -> Outcomes:
    parts = [job.result() for job in jobs]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
