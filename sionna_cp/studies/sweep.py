"""A sweep: the same study at each combination of some options' values, stored in one folder."""

import concurrent.futures
import contextlib
import functools
import pathlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from sionna_cp.environment import installed_framework
from sionna_cp.results.record import framework_in_identity
from sionna_cp.results.result import Result
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path
from sionna_cp.results.sweep import SweepResult, heading
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.scenarios.sweeps import points_of
from sionna_cp.schemes.scheme import Scheme
from sionna_cp.studies.progress import Progress
from sionna_cp.studies.run import PreparedRun, check_arguments, folder_named, workers_for

_Point = dict[str, Any]


def sweep(
    scenario: Scenario,
    over: Mapping[str, Iterable[Any]],
    out: Path | None = None,
    *,
    channel_model: Any = None,
    executor: concurrent.futures.Executor | None = None,
    max_pending: int = 8,
    progress: Progress | None = None,
) -> SweepResult:
    """Simulate a scenario at each combination of some options' values.

    Each combination gives exactly what :func:`run` would, on the same random numbers. All are
    checked before the first starts.

    Parameters
    ----------
    scenario : :class:`Scenario`
        The options that stay the same.
    over : `dict`
        The values of each swept option, such as ``{"speed_kmh": [3, 30, 120]}``. `None` is the
        option's default. For an option that is a list, such as ``schemes``, each value is a list.
    out : `None` (default) | `str` | path
        The folder for one ``results.json`` and one ``results.csv``, in place of ``scenario.out``.
        A stored sweep there is resumed, and keeps its values beside any new ones. ``{id}`` in the
        name is replaced by a hash of the options that are not swept.
    channel_model : `None` (default) | :class:`~sionna.phy.channel.ChannelModel`
        A Sionna channel model to draw the channels from.
    executor : `None` (default) | :class:`concurrent.futures.Executor`
        Runs the batches in parallel. `None` runs them in this process, or on the Dask cluster of
        ``scenario.scheduler`` if that is set.
    max_pending : `int`, (default 8)
        The largest number of batches that are pending on ``executor`` at one time.
    progress : `None` (default) | :class:`Progress`
        Receives notes, warnings and progress updates. `None` shows only the warnings.

    Returns
    -------
    result : :class:`SweepResult`
        Its ``rows()`` and ``differences()`` have a key for each swept option, and its
        ``figure(y, x)`` draws any column against one of them.

    Examples
    --------
    >>> scenario = Scenario(study="gain", channel="rayleigh", schemes=["mrt"], feedback_delay=4)
    >>> result = sweep(scenario, {"speed_kmh": [3, 30]})
    >>> [(row["speed_kmh"], round(row["gain_db"])) for row in result.rows()]
    [(3.0, 10), (30.0, 8)]
    >>> figure = result.figure("gain_db", "speed_kmh")
    """
    check_arguments(scenario, executor, max_pending)
    points, progress = points_of(over), progress or Progress()
    folder = folder_named(out or scenario.out, _identity(scenario, points[0]))
    prepare = functools.partial(_prepared, scenario.replace(out=folder), channel_model, folder)
    with contextlib.ExitStack() as stack:
        before = _stored_bytes(folder)
        points, result = _checked(points, prepare, folder)  # Before `claim` changes the folder.
        if folder:
            stack.enter_context(folders.claim(folder))
            if _stored_bytes(folder) != before:
                points, result = _checked(points, prepare, folder)
        if slots := sum(point.slots for run in result.runs for point in run.points):
            progress.note(f"Resuming from the {slots:,} slots in {folder}.")
        workers = stack.enter_context(workers_for(scenario, executor, max_pending, progress))
        relay = _Relay(progress, result)

        def write(index: int, run: Result) -> None:
            runs = [run if i == index else other for i, other in enumerate(result.runs)]
            SweepResult(result.settings, runs).write(pathlib.Path(str(folder)))

        for i, point in enumerate(points):
            relay.index, earlier = i, result.runs[i]
            run = prepare(point, earlier if earlier.points else None)
            result.runs[i] = run.result
            run.simulate(workers, relay, functools.partial(write, i) if folder else None)
    return result


def _identity(scenario: Scenario, swept: Iterable[str]) -> dict[str, Any]:
    """Return what names a sweep's folder. More values or more slots keep the name."""
    fixed = {name: getattr(scenario, name) for name, x in OPTIONS.items() if not x.may_change}
    fixed |= {"schemes": _names(scenario.schemes), "channel_file": scenario.channel_file}
    fixed |= framework_in_identity(installed_framework())
    return {name: x for name, x in fixed.items() if name not in swept} | {"sweep": sorted(swept)}


def _names(schemes: Iterable[Any] | None) -> tuple[str, ...] | None:
    return None if schemes is None else tuple(Scheme.of(scheme).text for scheme in schemes)


def _setting_of(point: _Point) -> _Point:
    """Return a point as results hold it, where a scheme is its name."""
    return {name: _names(value) if name == "schemes" else value for name, value in point.items()}


def _stored_bytes(folder: pathlib.Path | None) -> bytes | None:
    with contextlib.suppress(OSError):
        return (folder / folders.RESULTS).read_bytes() if folder else None
    return None


@contextlib.contextmanager
def _naming(point: _Point) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"At {heading(point)}: {error}") from None


def _prepared(
    scenario: Scenario,
    channel_model: Any,
    folder: pathlib.Path | None,
    point: _Point,
    stored: Result | None,
) -> PreparedRun:
    """Check one point, and give it the counts that are stored for it."""
    with _naming(point):
        run = PreparedRun(scenario.replace(**point), channel_model)
        if stored is not None and folder:
            run.resume(stored, folder)
    return run


def _checked(
    points: list[_Point],
    prepare: Callable[[_Point, Result | None], PreparedRun],
    folder: pathlib.Path | None,
) -> tuple[list[_Point], SweepResult]:
    """Check all points. Return them and any further stored ones, with what is stored of each.

    Only their results are kept, as each prepared run may hold a copy of a channel file.
    """
    stored = folders.read_folder(folder, "sweep", SweepResult.from_record) if folder else None
    result, points = SweepResult([], []), list(points)
    if folder and stored and set(stored.settings[0]) != set(points[0]):
        raise folders.occupied(folder, f"a sweep over {' and '.join(stored.settings[0])}")

    def add(point: _Point) -> None:
        with _naming(point):
            setting = _setting_of(point)
        if result.run_at(setting):
            raise ValueError(f"Two points of the sweep have the same name, {heading(setting)}.")
        earlier = stored.run_at(setting) if stored else None
        result.runs.append(prepare(point, earlier if earlier and earlier.points else None).result)
        result.settings.append(setting)

    for point in points:
        add(point)
    for setting, run in zip(stored.settings, stored.runs, strict=True) if stored else ():
        if result.run_at(setting) is None and any(counts.slots for counts in run.points):
            values = setting | ({"schemes": run.scenario.schemes} if "schemes" in setting else {})
            points.append({name: values[name] for name in points[0]})
            add(points[-1])
    return points, result


class _Relay(Progress):
    """Says which point is running, and passes on each note and warning only once."""

    def __init__(self, progress: Progress, result: SweepResult) -> None:
        self._progress, self._result, self.index = progress, result, 0
        self._heard: set[str] = set()

    def _is_new(self, message: str) -> bool:
        is_new = message not in self._heard
        self._heard.add(message)
        return is_new

    def note(self, message: str) -> None:
        if self._is_new(message):
            self._progress.note(message)

    def warn(self, message: str) -> None:
        if not all(message in run.notes for run in self._result.runs):
            message = f"{heading(self._result.settings[self.index])}: {message}"
        if self._is_new(message):
            self._progress.warn(message)

    def update(self, done: float, activity: str) -> None:
        self._progress.update(done, f"Run {self.index + 1} of {len(self._result.runs)}: {activity}")

    def count_slots(self, done: int, expected: int) -> None:
        self._progress.count_slots(done, expected)
