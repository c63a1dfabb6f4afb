"""The result of a sweep: one run for each combination of the swept options' values."""

import dataclasses
import pathlib
from collections.abc import Mapping
from typing import Any

from sionna_cp.results.result import GivenScheme, Result
from sionna_cp.results.statistics.rows import Row, as_cells, rows_with_settings
from sionna_cp.results.storage import folders, resuming
from sionna_cp.results.stored import StudyResult
from sionna_cp.scenarios.scenario import OPTIONS

# These differ between runs without making them different experiments.
_INCIDENTAL = ("schemes", "batch_size", "decoder")


@dataclasses.dataclass
class SweepResult(StudyResult):
    """The result of :func:`sweep`, which has one run for each combination of the swept values.

    It has the rows, differences and figures of a :class:`Result`, with a further column for each
    swept option. :func:`load_result` also returns one if it is given several folders.

    Attributes
    ----------
    settings : `list` of `dict`
        For each run, the values of the swept options.
    runs : `list` of :class:`Result`
        The runs, in the same order. Each is what :func:`run` gives for its scenario.

    Examples
    --------
    >>> import sionna_cp as cp
    >>> scenario = cp.Scenario(study="gain", channel="rayleigh", schemes=["mrt"], slots=16)
    >>> result = cp.sweep(scenario, {"seed": [1, 2]})
    >>> result.settings, [row["seed"] for row in result.rows()]
    ([{'seed': 1}, {'seed': 2}], [1, 2])
    """

    settings: list[dict[str, Any]]
    runs: list[Result]

    @property
    def complete(self) -> bool:
        """Whether every run is finished."""
        return all(run.complete for run in self.runs)

    def _each(self) -> list[tuple[dict[str, Any], Result]]:
        return list(zip(self.settings, self.runs, strict=True))

    def rows(self) -> list[Row]:
        """Return the rows of ``results.csv``.

        Returns
        -------
        rows : `list` of `dict`
            Those of :meth:`Result.rows` for each run, after a key for each swept option. All rows
            have the same keys, so ``pandas.DataFrame(result.rows())`` makes a table of them.
        """
        rows = [row for setting, run in self._each() for row in rows_with_settings(run, setting)]
        empty = dict.fromkeys(name for row in rows for name in row)
        return [empty | row for row in rows]

    def differences(self, baseline: GivenScheme | None = None) -> list[Row]:
        """Return each scheme's paired difference from the baseline of its own run.

        Parameters
        ----------
        baseline : `None` (default) | `str` | :class:`Codebook` | :class:`FeedbackCodec`
            A scheme that every run has. The default is that of :meth:`Result.differences`.

        Returns
        -------
        rows : `list` of `dict`
            Those of :meth:`Result.differences` for each run, after a key for each swept option.
        """
        return [
            as_cells(setting) | row
            for setting, run in self._each()
            for row in run.differences(baseline)
        ]

    def warnings(self) -> list[str]:
        """Return the reasons to doubt this result.

        Returns
        -------
        warnings : `list` of `str`
            The messages. One that does not hold for all runs starts with its run's setting.
        """
        each = [(setting, run.warnings()) for setting, run in self._each()]
        found = (
            text if all(text in others for _, others in each) else f"{heading(setting)}: {text}"
            for setting, texts in each
            for text in texts
        )
        return list(dict.fromkeys(found))

    def summary(self) -> str:
        """Return the text that the command line prints.

        Returns
        -------
        summary : `str`
            Each run's summary, under a heading with its setting.
        """
        return "\n\n".join(
            f"== {heading(setting)} ==\n" * bool(setting) + run.summary()
            for setting, run in self._each()
        )

    def _chart(self) -> Any:
        from sionna_cp.results.display.plots import Chart

        return Chart(self.runs, self.settings)

    def to_record(self) -> dict[str, Any]:
        """Return the content of ``results.json``, without its format version."""
        runs = [run.to_record() for run in self.runs]
        return {"study": "sweep", "settings": self.settings, "runs": runs}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "SweepResult":
        """Rebuild a result from :meth:`to_record`. To read a file, use :func:`load_result`."""
        version = {"format_version": record.get("format_version", folders.FORMAT_VERSION)}
        settings = [
            {name: tuple(x) if isinstance(x, list) else x for name, x in setting.items()}
            for setting in record["settings"]
        ]
        runs = [Result.from_record(version | run) for run in record["runs"]]
        if not runs or len(runs) != len(settings):
            raise ValueError("its runs do not match its settings")
        return SweepResult(settings, runs)

    def run_at(self, setting: Mapping[str, Any]) -> Result | None:
        """Return the run at some values of the swept options.

        Parameters
        ----------
        setting : `dict`
            A value for each swept option, as in :attr:`settings`.

        Returns
        -------
        run : `None` | :class:`Result`
            The run, or `None` if the sweep has none there.
        """
        return next((run for x, run in self._each() if as_cells(x) == as_cells(setting)), None)

    def check_may_replace(self, folder: pathlib.Path) -> None:
        """Raise `ValueError` if writing this result to a folder would lose what it holds."""
        stored = folders.read_folder(folder, "sweep", SweepResult.from_record)
        for setting, theirs in stored._each() if stored else ():
            if ours := self.run_at(setting):
                resuming.check_covers(ours, theirs, folder)
            elif any(point.slots for point in theirs.points):
                raise folders.occupied(folder, f"a sweep with a run at {heading(setting)}")


def heading(setting: Mapping[str, Any]) -> str:
    """Return the values of the swept options as text, such as "speed_kmh = 30"."""
    cells = as_cells(setting).items()
    return ", ".join(
        f"{name} = {x:g}" if type(x) is float else f"{name} = {x}" for name, x in cells
    )


def combined(results: Mapping[str, Result | SweepResult]) -> SweepResult:
    """Join the results in some folders, as a sweep over the options in which their runs differ."""
    each = [
        (folder, run)
        for folder, result in results.items()
        for run in (result.runs if isinstance(result, SweepResult) else [result])
    ]
    names = [
        name
        for name, option in OPTIONS.items()
        if not option.may_change and name not in _INCIDENTAL
        if len({getattr(run.scenario, name) for _, run in each}) > 1
    ]
    settings = [{name: getattr(run.scenario, name) for name in names} for _, run in each]

    # Runs that the options do not tell apart would otherwise zigzag along one curve.
    gains: dict[Any, set[Any]] = {}
    for setting, (_, run) in zip(settings, each, strict=True):
        for row in run.rows():
            point = (*setting.values(), row["scheme"], row["snr_db"])
            gains.setdefault(point, set()).add((row["slots"], row["gain_db"]))
    sources = {run.channels.get("sha256") or str(run.channels) for _, run in each if run.channels}
    if len(sources) > 1 or any(len(values) > 1 for values in gains.values()):
        settings = [x | {"folder": folder} for x, (folder, _) in zip(settings, each, strict=True)]
    return SweepResult(settings, [run for _, run in each])
