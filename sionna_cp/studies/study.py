"""The phases of a run: finding the SNR range, tuning each point, and counting the slots."""

from collections.abc import Iterator

from sionna_cp.channels.source import ChannelSource
from sionna_cp.results.result import Result
from sionna_cp.results.storage import resuming
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies import outer_loop, regularization
from sionna_cp.studies.batches import BatchRunner
from sionna_cp.studies.counting import Counting
from sionna_cp.studies.progress import Progress
from sionna_cp.studies.waterfall import find_snr_points


class Study:
    """Fills a result, which may already hold a stored run's counts."""

    def __init__(
        self,
        setup: Setup,
        source: ChannelSource,
        runner: BatchRunner,
        result: Result,
        progress: Progress,
    ) -> None:
        self._setup, self._source, self._runner = setup, source, runner
        self._result, self._progress = result, progress
        self._warned: set[str] = set()
        source.is_resumed = any(point.slots for point in result.points)
        self._earlier_draws = result.independent_draws or max(
            (p.slots for p in result.points), default=0
        )

    def steps(self, find_waterfalls: bool) -> Iterator[None]:
        """Run the study, and yield whenever the result is consistent and can be saved."""
        setup, result, runner, progress = self._setup, self._result, self._runner, self._progress
        scenario = result.scenario
        result.notes += runner.supply.cautions
        if runner.supply.description:
            progress.note(runner.supply.description)
        self._warn(result.notes)
        if scenario.decodes:
            result.decoder = runner.use_decoder(result.decoder or scenario.decoder)
        if setup.stages.judge.grid.data_symbols and find_waterfalls and not result.waterfalls_found:
            result.add_snr_points(find_snr_points(setup, runner, progress))
            result.waterfalls_found = True
            yield
        result.add_snr_points(result.scenario.snr_points)
        counting = Counting(setup, result, runner.supply.slots)
        # A finished run may still lack the errors of its margins. It counts no more slots, so the
        # trial that finds those errors may reuse the first draws.
        self._source.is_resumed &= not all(map(counting.is_done, result.points))
        if scenario.outer_loop:
            for done in outer_loop.settle(result.points, runner, scenario):
                progress.update(done, "Tuning the outer loop")
                yield
        if scenario.tunes_regularization:
            for done in regularization.tune(result.points, runner):
                progress.update(done, "Tuning the regularisation")
                yield

        if any(point.slots > counting.slot_limit for point in result.points):
            progress.note(
                f"Some points already have more than {counting.slot_limit} slots; all are kept."
            )
        if any(point.slots for point in result.points):  # A new run first has to compile.
            self._show(*counting.progress())
        for _ in counting.run(runner):
            self._record_versions_and_draws()
            yield
            self._show(*counting.progress())
        self._warn(result.warnings())

    def _show(self, done: int, expected: int) -> None:
        self._progress.count_slots(done, expected)
        self._progress.update(done / expected, "Simulating")

    def _record_versions_and_draws(self) -> None:
        result = self._result
        for versions in self._runner.versions:
            if versions not in result.workers:
                result.workers.append(versions)
                resuming.add_versions(result, versions)
        slots = max(point.slots for point in result.points)
        if draws := self._runner.supply.counted_draws(slots):
            # A channel model has seen only the draws since the run was resumed, so the stored
            # effective sample size may be the larger one.
            result.independent_draws = (
                draws if self._source.draws else max(draws, self._earlier_draws)
            )

    def _warn(self, warnings: list[str]) -> None:
        for warning in (w for w in warnings if w not in self._warned):
            self._warned.add(warning)
            self._progress.warn(warning)
