"""The entry point of all studies, which takes a scenario and returns a result."""

import concurrent.futures
import contextlib
import copy
import hashlib
import json
import pathlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from sionna_cp.channels.catalog import open_source
from sionna_cp.checks import check_int
from sionna_cp.environment import require_sionna
from sionna_cp.results.record import Record
from sionna_cp.results.result import Result
from sionna_cp.results.storage import folders, resuming
from sionna_cp.results.stored import Path
from sionna_cp.scenarios.rules import idle_options
from sionna_cp.scenarios.scenario import DEFAULTS, Scenario
from sionna_cp.studies import cluster
from sionna_cp.studies.batches import BatchRunner
from sionna_cp.studies.progress import Progress
from sionna_cp.studies.study import Study

#: An executor, or None for this process, and how many batches it may have pending.
Workers: TypeAlias = tuple[concurrent.futures.Executor | None, Callable[[], int]]

# A large sweep takes long to write, and is then written less often.
_SECONDS_BETWEEN_WRITES, _SHARE_FOR_WRITING = 0.5, 0.05


def run(
    scenario: Scenario,
    out: Path | None = None,
    *,
    channel_model: Any = None,
    executor: concurrent.futures.Executor | None = None,
    max_pending: int = 8,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario, and return the results of each scheme at each SNR.

    All schemes are simulated on the same channel realisations. A ``compare`` study sends data, and
    measures error rates and throughput. A ``gain`` study measures the beamforming gain without
    sending data. On Sionna 1, the first call takes longer because it compiles the link.

    Parameters
    ----------
    scenario : :class:`Scenario`
        What to simulate.
    out : `None` (default) | `str` | path
        The folder for ``results.json`` and ``results.csv``, in place of ``scenario.out``. They are
        updated during the run, and a stored run of the same scenario is resumed or extended.
        ``{id}`` in the name is replaced by a hash of the scenario. If neither names a folder,
        nothing is written.
    channel_model : `None` (default) | :class:`~sionna.phy.channel.ChannelModel`
        A Sionna channel model to draw the channels from. The scenario must then set neither
        ``channel`` nor ``channel_file``.
    executor : `None` (default) | :class:`concurrent.futures.Executor`
        Runs the batches in parallel. A process pool must use the "spawn" start method. `None` runs
        them in this process, or on the Dask cluster of ``scenario.scheduler`` if that is set.
    max_pending : `int`, (default 8)
        The largest number of batches that are pending on ``executor`` at one time.
    progress : `None` (default) | :class:`Progress`
        Receives notes, warnings and progress updates. `None` shows only the warnings.

    Returns
    -------
    result : :class:`Result`
        Its ``rows()`` has one dictionary for each scheme and SNR, its ``summary()`` is a table to
        print, and its ``plot(folder)`` draws the curves.

    Examples
    --------
    A random precoder has no beamforming gain, which leaves the 3 dB of two receive antennas:

    >>> result = run(Scenario(study="gain", channel="rayleigh", schemes=["random"]))
    >>> abs(result.rows()[0]["gain_db"] - 3.01) < 0.2
    True
    """
    check_arguments(scenario, executor, max_pending)
    prepared, progress = PreparedRun(scenario, channel_model), progress or Progress()
    result = prepared.result
    folder = folder_named(out or scenario.out, _as_asked(result, scenario).identity())
    result.scenario = result.scenario.replace(out=folder)
    with contextlib.ExitStack() as stack:
        if folder:
            result.stored_part(folder)  # Refuse a mismatch before `claim` changes the folder.
            stack.enter_context(folders.claim(folder))
            if stored := result.stored_part(folder):
                prepared.resume(stored, folder)
                slots = sum(point.slots for point in stored.points)
                progress.note(f"Resuming from the {slots:,} slots in {folder}.")
        workers = stack.enter_context(workers_for(scenario, executor, max_pending, progress))
        prepared.simulate(workers, progress, (lambda x: x.write(folder)) if folder else None)
    return result


class PreparedRun:
    """A scenario that has been checked, with its channels opened and an empty `result`."""

    def __init__(self, scenario: Scenario, channel_model: Any) -> None:
        self._finds_snrs = not scenario.snr_db
        self._source, self._setup = source, setup = open_source(scenario, channel_model)
        self.result = Result.start(setup, source.identity)
        idle = idle_options(scenario, setup.scenario, setup.taken)
        self.result.notes = [*source.cautions, *idle, *setup.cautions]

    def resume(self, stored: Result, folder: pathlib.Path) -> None:
        """Take over the counts of a stored run, or refuse if it is of another scenario."""
        resuming.check_part(self.result, stored, folder)
        resuming.take_over(self.result, stored)

    def simulate(
        self, workers: Workers, progress: Progress, write: Callable[[Result], None] | None
    ) -> None:
        """Fill the result, and `write` it from time to time."""
        setup, source = self._setup, self._source
        if source.description:
            progress.note(source.description)
        runner = BatchRunner(setup, source, *workers, progress)
        study = Study(setup, source, runner, self.result, progress)
        _run_with_checkpoints(study.steps(self._finds_snrs), self.result, write)


def check_arguments(scenario: Any, executor: Any, max_pending: Any) -> None:
    """Refuse the arguments that `run` and `sweep` share, if they are bad."""
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario (see load_scenario), got {scenario!r}.")
    if executor is not None and scenario.scheduler:
        raise ValueError(f"Give an executor or a scheduler, not both; got {scenario.scheduler!r}.")
    check_int("max_pending", max_pending, 1)
    require_sionna()


def workers_for(
    scenario: Scenario,
    executor: concurrent.futures.Executor | None,
    max_pending: int,
    progress: Progress,
) -> contextlib.AbstractContextManager[Workers]:
    """Return a context with the scenario's Dask cluster, or else with the given executor."""
    if scenario.scheduler:
        return cluster.connect(scenario.scheduler, progress)
    return contextlib.nullcontext((executor, lambda: max_pending))


def _as_asked(result: Result, asked: Scenario) -> Record:
    """Return the record from which the folder's name is hashed.

    What was filled in from the user's channels is undone where it does not change the simulation,
    so that it does not change the folder either.
    """
    channels = result.channels or {}
    ports = channels.get("ports")
    if ports and not asked.port_order:
        ports = None if "model" in channels else sorted(ports)
    return result.with_panel(asked, ports)


def folder_named(out: Path | None, identity: dict[str, Any]) -> pathlib.Path | None:
    """Return the folder `out`, with a hash of `identity` in the place of `{id}`."""
    if not out:
        return None
    # Leaving out defaults keeps the name when a later version adds an option.
    chosen = {name: x for name, x in identity.items() if x != DEFAULTS.get(name)}
    digest = hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:6]
    return pathlib.Path(str(out).replace("{id}", digest))


def _run_with_checkpoints(
    steps: Iterator[None], result: Result, write: Callable[[Result], None] | None
) -> None:
    # An interrupt may arrive while a step is updating the result, so only complete steps are saved.
    unwritten, due = None, 0.0
    try:
        for _ in steps:
            unwritten = copy.deepcopy(result) if write else None
            if write and (start := time.monotonic()) > due:
                try:
                    write(result)
                except OSError:
                    unwritten = None
                    raise
                end, unwritten = time.monotonic(), None
                due = end + max(_SECONDS_BETWEEN_WRITES, (end - start) / _SHARE_FOR_WRITING)
    except BaseException:
        if write and unwritten:
            with contextlib.suppress(OSError):  # The first error is the one to report.
                write(unwritten)
        raise
    result.complete = True
    if write:
        write(result)
