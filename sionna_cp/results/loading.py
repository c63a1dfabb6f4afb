"""Reading back any stored result."""

import pathlib
from typing import Any

from sionna_cp.results.paper.result import PaperResult
from sionna_cp.results.result import Result
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path


def load_result(path: Path) -> Result | PaperResult:
    """Read a results folder, or its results.json. This needs no TensorFlow."""
    path = pathlib.Path(path)

    def build(record: dict[str, Any]) -> Result | PaperResult:
        kind = PaperResult if record["study"] == "paper" else Result
        result = kind.from_record(record)
        result.rows()  # Fails here, with the file's name, if the counts make no sense.
        return result

    return folders.read_record(path / folders.RESULTS if path.is_dir() else path, build)
