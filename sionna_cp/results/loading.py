"""Loading a stored result."""

import pathlib
from typing import Any

from sionna_cp.results.paper.result import PaperResult
from sionna_cp.results.result import Result
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path


def load_result(path: Path) -> Result | PaperResult:
    """Load the results that a study or the reproduction of the paper has stored.

    This does not load TensorFlow. It also reads unfinished studies, and the files of all earlier
    releases. It does not read the tables of :func:`run_conformance`, which are plain CSV files.

    Parameters
    ----------
    path : `str` | `os.PathLike`
        A results folder, or the ``results.json`` in it.

    Returns
    -------
    result : :class:`Result` | :class:`PaperResult`
        A :class:`PaperResult` if :func:`reproduce_paper` wrote the file, or else a :class:`Result`.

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
    path = pathlib.Path(path)

    def build(record: dict[str, Any]) -> Result | PaperResult:
        kind = PaperResult if record["study"] == "paper" else Result
        result = kind.from_record(record)
        result.rows()  # Invalid counts fail here, where the error can name the file.
        return result

    return folders.read_record(path / folders.RESULTS if path.is_dir() else path, build)
