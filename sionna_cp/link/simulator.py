"""Runs batches through the pipeline on all cores.

While the calling thread runs the codebook search for one point, other threads judge the earlier
points, and one draws the next batch's channels.
"""

import concurrent.futures
import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import threadpoolctl

from sionna_cp.backend import Tensor, as_tensor
from sionna_cp.backend.randomness import seeded
from sionna_cp.backend.tracing import has_graphs, traced
from sionna_cp.channels.slots import SlotDrawer, Slots
from sionna_cp.channels.source import Given
from sionna_cp.link.compiling import THREADS, Listener, Program, compile_side_by_side
from sionna_cp.link.measure import Request
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.link.pipeline import Batch, Pipeline
from sionna_cp.link.sharing import shared
from sionna_cp.scenarios.link_config import Stages, Values

# On this many slots at the start of a run, the user's schemes are checked for a missing conjugate.
_PROBED_SLOTS = 64
# Simulators with the same channel config and number of draws share one program.
_COMPILED_DRAWERS: set[Hashable] = set()


class Simulator:
    """Simulates batches. It compiles once for its `Stages`, and then accepts any `Values`."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._is_compiled = stages, False
        #: The values and the batch number that are expected next, and their channels if prefetched.
        self._next: tuple[Values, int] | None = None
        self._prefetched: concurrent.futures.Future[Sequence[Slots]] | None = None
        drawer, self._draw = shared(SlotDrawer, stages.channel)
        self._drawer = stages.channel, stages.draws
        self._tables = functools.lru_cache(maxsize=1)(drawer.tables)
        self.pipeline = Pipeline(stages)
        self._libraries = threadpoolctl.ThreadpoolController()

    def run(
        self,
        values: Values,
        batch: int,
        points: Sequence[Point],
        given: Given | None = None,
        count: int | None = None,
        stop: threading.Event | None = None,
        listener: Listener | None = None,
    ) -> dict[Point, Outcomes]:
        """Simulate the first `count` slots of batch number `batch`, unless `stop` gets set.

        `given` holds the batch's draws of the user's own channels.
        """
        size = self._stages.schedule.batch_size
        inputs = self._tables(values.motion) if given is None else given
        is_consecutive = given is None and self._next == (values, batch)
        prefetched, self._prefetched, self._next = self._prefetched, None, (values, batch + 1)
        # The matrices are small, and BLAS's own threads slow them tenfold on a busy machine.
        # Leaving this block waits for the helper, which restores Sionna's generator.
        with (
            self._libraries.limit(limits=1, user_api="blas"),
            concurrent.futures.ThreadPoolExecutor(1) as helper,
        ):
            compile_side_by_side(self._programs(values, batch, points, inputs), stop, listener)
            drawn = (
                prefetched.result()
                if is_consecutive and prefetched
                else self._drawn(values.seed, batch, inputs)
            )
            # Prefetch only in a sequence, as one of many workers seldom gets consecutive batches.
            if is_consecutive:
                self._prefetched = helper.submit(self._drawn, values.seed, batch + 1, inputs)
            work = Batch(self.pipeline, drawn, values, count or size)
            return self._simulate(work, points, count or size, stop, batch * size < _PROBED_SLOTS)

    def _drawn(self, seed: int, batch: int, inputs: Any) -> Sequence[Slots]:
        with seeded(seed, batch):
            transmissions: Sequence[Slots] = self._draw(self._stages.draws, inputs)
        return transmissions

    def _programs(
        self, values: Values, batch: int, points: Sequence[Point], inputs: Any
    ) -> list[Program]:
        """Return what this batch needs that is not compiled yet. A slot of zeros compiles it."""
        if not has_graphs():
            return []
        pipeline, stages, zero = self.pipeline, self._stages, as_tensor(0, "float32")
        zeros = functools.cache(lambda: tuple(traced(self._draw, stages.draws, inputs)))

        def channel() -> Callable[[], Any]:
            zeros()
            return lambda: self._drawn(values.seed, batch, inputs)

        def csi(request: Request) -> Tensor:
            return pipeline.measure(zeros()[0], 0.0, request, values.motion)

        def measurement() -> None:
            for feedback in map(pipeline.feedback, pipeline.reporters):
                csi(Request.for_report(feedback))
                if stages.schedule.needs_cqi:
                    csi(Request.for_rating(feedback))

        def search(scheme: int, rank: int) -> Callable[[], Any]:
            h = csi(Request.for_report(pipeline.feedback(scheme)))
            arguments = h, zero, zero, zeros()[0].key, as_tensor(1, "int32")
            reporter = pipeline.reporter(scheme, rank, values)
            reporter.trace(*arguments)
            return lambda: reporter(*arguments)

        def receiver(point: Point) -> None:
            pipeline.judge.prepare(zeros(), 0)
            trial = Batch(pipeline, zeros(), values, 1)
            with contextlib.suppress(Exception):  # The real slots will show any true error.
                self._simulate(trial, [point._replace(backoff_db=0.0)], 1, None)

        schemes = stages.report.schemes
        trials = [point for point in points if schemes[point.scheme].traits.is_traceable]
        programs = [
            Program(
                schemes[scheme].text + f", rank {rank}" * (len(stages.judge.ranks) > 1),
                functools.partial(search, scheme, rank),
            )
            for scheme in dict.fromkeys(point.scheme for point in trials)
            for rank in stages.judge.ranks
            if not pipeline.reporter(scheme, rank, values).is_traced
        ]
        if self._is_compiled:
            return programs
        first = [Program("the channel model", channel)] * (self._drawer not in _COMPILED_DRAWERS)
        _COMPILED_DRAWERS.add(self._drawer)
        if stages.measure.estimator or stages.report.settings[0].predicted:
            first.append(Program("the CSI estimator", measurement))
        if stages.judge.grid.data_symbols and trials:
            programs.append(Program("the receiver", functools.partial(receiver, trials[0])))
        self._is_compiled = True
        return first + programs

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

        threads = THREADS if self.pipeline.judge.is_divisible else 1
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
