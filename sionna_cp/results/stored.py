"""What every kind of result can do: be tabulated, drawn and kept in a folder."""

import abc
import os
import pathlib
from typing import Any

from sionna_cp.results.storage import folders

Path = str | os.PathLike[str]


class StoredResult(abc.ABC):
    """What can be kept in a results folder."""

    @abc.abstractmethod
    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of results.csv. None is a value that was not measured."""

    @abc.abstractmethod
    def summary(self) -> str:
        """Return the table that the command line prints."""

    @abc.abstractmethod
    def figures(self) -> dict[str, Any]:
        """Return Matplotlib figures by name."""

    @abc.abstractmethod
    def to_record(self) -> dict[str, Any]:
        """Return the content of results.json."""

    @abc.abstractmethod
    def check_may_replace(self, folder: pathlib.Path) -> None:
        """Raise if writing to `folder` would lose results."""

    def write(self, folder: pathlib.Path) -> None:
        """Write results.json and results.csv to a folder that the caller has claimed."""
        folders.write_record(folder, self.to_record())
        folders.write_table(folder, self.rows())

    def save(self, folder: Path) -> None:
        """Write results.json and results.csv, unless `folder` holds other results."""
        folder = pathlib.Path(folder)
        with folders.claim(folder):
            self.check_may_replace(folder)
            self.write(folder)

    def plot(self, folder: Path, format: str = "png") -> list[pathlib.Path]:
        """Draw the figures into `folder` as png, pdf or svg, and return their paths."""
        from sionna_cp.results.display.drawing import save_figures

        return save_figures(self.figures(), pathlib.Path(folder), format)
