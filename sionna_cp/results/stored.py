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

    def plot(
        self, folder: Path, format: str = "png", *, style: str | None = None, **choice: Any
    ) -> list[pathlib.Path]:
        """Write each of the :meth:`figures` to a file of its name, such as ``gain.png``.

        Parameters
        ----------
        folder : `str` | `os.PathLike`
            The folder, which is created if necessary. Earlier plots in it are overwritten.
        format : "png" (default) | "pdf" | "svg"
            The file format.
        style : `None` (default) | "paper"
            "paper" gives figures for one column of an IEEE paper, which is 3.5 inches wide. `None`
            follows Matplotlib's ``rcParams``.
        **choice
            The arguments of :meth:`figures`.

        Returns
        -------
        paths : `list` of `pathlib.Path`
            The files that were written.
        """
        from sionna_cp.results.display.drawing import save_figures

        return save_figures(lambda: self.figures(**choice), pathlib.Path(folder), format, style)


class StudyResult(StoredResult):
    """A result of `compare` or `gain`, any of whose columns can be drawn."""

    @abc.abstractmethod
    def _chart(self) -> Any:
        """Return its `Chart`. Matplotlib is imported only then."""

    def figure(
        self, y: str, x: str | None = None, ax: Any = None, *, only: dict[str, Any] | None = None
    ) -> Any:
        """Draw one column of :meth:`rows` against another, with 95% confidence intervals.

        Each scheme has a curve for each SNR and each swept value that is not on the axis. Against
        the feedback bits, schemes that differ only in their size form one curve. Sizes, fonts and
        colours follow Matplotlib's ``rcParams``, and the style ``"sionna_cp.paper"`` suits a paper.

        Parameters
        ----------
        y : `str`
            The measure, such as "gain_db", "sgcs", "bler" or "throughput_mbps".
        x : `None` (default) | `str`
            "snr_db", "mean_feedback_bits", "feedback_bits" for the largest report, a swept option,
            or any other column. `None` takes the SNR if it varies, or else the first swept option,
            or else the mean feedback bits of a gain study.
        ax : `None` (default) | `matplotlib.axes.Axes`
            The axes to draw into, whose title is left alone. `None` makes a new figure.
        only : `None` (default) | `dict`
            Keeps only the rows with these values of "snr_db", "scheme" or swept options.

        Returns
        -------
        figure : `matplotlib.figure.Figure`
            The figure. Its ``savefig`` writes it to a file.
        """
        return self._chart().figure(y, x, ax, only)

    def figures(
        self, y: str | None = None, x: str | None = None, *, only: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        """Return the usual figures, each as :meth:`figure` draws it.

        Parameters
        ----------
        y : `None` (default) | `str`
            A single measure to draw in place of the usual ones.
        x : `None` (default) | `str`
            A column for the x axis in place of the usual one. Names then end in ``-vs-`` and this.
        only : `None` (default) | `dict`
            Keeps only the rows with these values of "snr_db", "scheme" or swept options.

        Returns
        -------
        figures : `dict` of `matplotlib.figure.Figure`
            The figures by name. A compare study has "gain", "bler" and "throughput", and where they
            apply "ber", "rank", "served" and "transmissions". A gain study has "gain", with several
            users "sum-rate", and in a sweep "sgcs". With several SNRs, a single gain study has
            these against the bits at its highest SNR, and "gain-snr" and "sum-rate-snr" too.
        """
        return dict(self._chart().figures(y, x, only))
