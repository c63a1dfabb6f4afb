"""The entry point of all studies, which takes a scenario and returns a result."""

import concurrent.futures
import contextlib
import copy
import hashlib
import json
import pathlib
import time
from collections.abc import Iterator
from typing import Any

from sionna_cp.channels.catalog import open_source
from sionna_cp.checks import check_int
from sionna_cp.environment import require_sionna_1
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

_SECONDS_BETWEEN_WRITES = 0.5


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
    sending data. This needs Sionna 1, and the first call takes longer because it compiles the link.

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
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario (see load_scenario), got {scenario!r}.")
    if executor is not None and scenario.scheduler:
        raise ValueError(f"Give an executor or a scheduler, not both; got {scenario.scheduler!r}.")
    max_pending, progress = check_int("max_pending", max_pending, 1), progress or Progress()
    require_sionna_1()
    source, setup = open_source(scenario, channel_model)
    result = Result.start(setup, source.identity)
    folder = _folder(out or scenario.out, _as_asked(result, scenario))
    result.scenario = result.scenario.replace(out=folder)

    result.notes = [
        *source.cautions,
        *idle_options(scenario, setup.scenario, setup.taken),
        *setup.cautions,
    ]
    with contextlib.ExitStack() as stack:
        if folder:
            result.stored_part(folder)  # Refuse a mismatch before `claim` changes the folder.
            stack.enter_context(folders.claim(folder))
            _resume(result, result.stored_part(folder), progress)
        if source.description:
            progress.note(source.description)
        workers = executor, lambda: max_pending
        if scenario.scheduler:
            workers = stack.enter_context(cluster.connect(scenario.scheduler, progress))
        study = Study(setup, source, BatchRunner(setup, source, *workers), result, progress)
        _run_with_checkpoints(study.steps(find_waterfalls=not scenario.snr_db), result, folder)
    return result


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


def _folder(out: Path | None, result: Record) -> pathlib.Path | None:
    if not out:
        return None
    # Leaving out defaults keeps the name when a later version adds an option.
    chosen = {name: x for name, x in result.identity().items() if x != DEFAULTS.get(name)}
    digest = hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:6]
    return pathlib.Path(str(out).replace("{id}", digest))


def _resume(result: Result, stored: Result | None, progress: Progress) -> None:
    if stored is not None:
        resuming.take_over(result, stored)
        slots = sum(point.slots for point in stored.points)
        progress.note(f"Resuming from the {slots:,} slots in {result.scenario.out}.")


def _run_with_checkpoints(
    steps: Iterator[None], result: Result, folder: pathlib.Path | None
) -> None:
    # An interrupt may arrive while a step is updating the result, so only complete steps are saved.
    unwritten, written_at = None, 0.0
    try:
        for _ in steps:
            unwritten = copy.deepcopy(result) if folder else None
            if folder and time.monotonic() - written_at > _SECONDS_BETWEEN_WRITES:
                try:
                    result.write(folder)
                except OSError:
                    unwritten = None
                    raise
                unwritten, written_at = None, time.monotonic()
    except BaseException:
        if folder and unwritten:
            with contextlib.suppress(OSError):  # The first error is the one to report.
                unwritten.write(folder)
        raise
    result.complete = True
    if folder:
        result.write(folder)
