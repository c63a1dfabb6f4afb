"""The base class of results that can be tabulated, plotted and stored in a folder."""

import abc
import os
import pathlib
from typing import Any

from sionna_cp.results.storage import folders

Path = str | os.PathLike[str]


class StoredResult(abc.ABC):
    """A result that can be stored in a folder, as results.json and results.csv."""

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
        """Raise `ValueError` if writing to `folder` would overwrite other results."""

    def write(self, folder: pathlib.Path) -> None:
        """Write ``results.json`` and ``results.csv`` without any check. Prefer :meth:`save`.

        Parameters
        ----------
        folder : `pathlib.Path`
            An existing folder, which the caller has locked. Results in it are overwritten.
        """
        folders.write_record(folder, self.to_record())
        folders.write_table(folder, self.rows())

    def save(self, folder: Path) -> None:
        """Write ``results.json`` and ``results.csv``, for :func:`load_result` to read again.

        Parameters
        ----------
        folder : `str` | `os.PathLike`
            The folder, which is created if necessary.

        Raises
        ------
        ValueError
            If the folder holds results that would be lost, or another run is writing to it.
        """
        folder = pathlib.Path(folder)
        with folders.claim(folder):
            self.check_may_replace(folder)
            self.write(folder)

    def plot(self, folder: Path, format: str = "png") -> list[pathlib.Path]:
        """Write each of the :meth:`figures` to a file of its name, such as ``gain.png``.

        Parameters
        ----------
        folder : `str` | `os.PathLike`
            The folder, which is created if necessary. Earlier plots in it are overwritten.
        format : "png" (default) | "pdf" | "svg"
            The file format.

        Returns
        -------
        paths : `list` of `pathlib.Path`
            The files that were written.
        """
        from sionna_cp.results.display.drawing import save_figures

        return save_figures(self.figures(), pathlib.Path(folder), format)
