"""Loading a stored result."""

import os
import pathlib
from collections.abc import Sequence
from typing import Any

from sionna_cp.results.paper.result import PaperResult
from sionna_cp.results.result import Result
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path
from sionna_cp.results.sweep import SweepResult, combined


def load_result(path: Path | Sequence[Path]) -> Result | SweepResult | PaperResult:
    """Load the results that a study, a sweep or the reproduction of the paper has stored.

    This does not load TensorFlow. It also reads unfinished studies, and the files of all earlier
    releases. It does not read the tables of :func:`run_conformance`, which are plain CSV files.

    Parameters
    ----------
    path : `str` | `os.PathLike` | `list`
        A results folder, or the ``results.json`` in it. The studies in a list of several are
        combined, as a sweep over the options in which they differ.

    Returns
    -------
    result : :class:`Result` | :class:`SweepResult` | :class:`PaperResult`
        What :func:`run`, :func:`sweep` or :func:`reproduce_paper` returned.

    Raises
    ------
    ValueError
        If the file is missing or damaged, or has the format of a later release.

    Examples
    --------
    >>> import tempfile
    >>> import sionna_cp as cp
    >>> scenario = cp.Scenario(study="gain", channel="rayleigh", schemes=["mrt"], slots=16)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = cp.run(scenario, out=folder)
    ...     loaded = cp.load_result(folder)
    >>> loaded.rows() == result.rows()
    True
    """
    if isinstance(path, str | os.PathLike):
        return _read(pathlib.Path(path))
    results = {str(each): _read(pathlib.Path(each)) for each in path}
    if len(results) == 1:
        return next(iter(results.values()))
    studies = {name: x for name, x in results.items() if not isinstance(x, PaperResult)}
    if not results or len(studies) < len(results):
        raise ValueError(f"Only results of compare and gain can be combined, got {list(results)}.")
    return combined(studies)


def _read(path: pathlib.Path) -> Any:
    def build(record: dict[str, Any]) -> Any:
        kind: Any = {"paper": PaperResult, "sweep": SweepResult}.get(record["study"], Result)
        result = kind.from_record(record)
        result.rows()  # Invalid counts fail here, where the error can name the file.
        return result

    return folders.read_record(path / folders.RESULTS if path.is_dir() else path, build)
