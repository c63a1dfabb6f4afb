"""The reproduction of the paper's results, beside the published values."""

import dataclasses
import pathlib
from typing import Any

from sionna_cp.environment import library_versions
from sionna_cp.results.display.summary import number, text_table
from sionna_cp.results.statistics.rows import Row
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import StoredResult


@dataclasses.dataclass
class PaperResult(StoredResult):
    """The paper's figures, table and bounds, as :func:`reproduce_paper` computes them.

    Each point of Figures 2 to 6 is a mean beamforming gain, and is kept beside the published value.
    :meth:`summary` compares the two, :meth:`plot` draws the figures, and :meth:`save` stores the
    result for :func:`load_result`. You do not need to construct this class yourself.

    Attributes
    ----------
    draws : `int`
        The number of channel realisations for each point.
    seed : `int`
        The seed of the channels.
    points : `list` of `dict`
        The points. Each has its ``figure``, ``channel``, ``num_rx_ant``, ``num_tx_ant``,
        ``scheme``, ``k`` and ``bits``, the computed ``gain_db`` with its 95% confidence interval
        from ``gain_db_low`` to ``gain_db_high``, and the published ``paper_db``, which is `None`
        if the paper lacks the point. The scheme is "egt" (equal-gain transmission), "cp"
        (character-polynomial), "ap" (a Grassmannian packing), "psk" (phase-shift keying) or "dft"
        (discrete Fourier transform beams). The "egt" point of a setting comes before its others.
    bounds : `list` of `dict`
        For each ``num_tx_ant`` and ``k``, the measured quantisation ``error`` with the
        ``error_bound`` of Theorem 1, and the measured normalised ``distortion`` with the
        ``distortion_bound`` of Theorem 2.
    versions : `dict`
        The versions of the libraries that computed the result, by name.

    Examples
    --------
    The run takes minutes.

    >>> import sionna_cp as cp
    >>> result = cp.reproduce_paper(out="results/paper")  # doctest: +SKIP
    >>> print(result.summary())  # doctest: +SKIP
    >>> paths = result.plot("results/paper", format="pdf")  # doctest: +SKIP
    """

    draws: int
    seed: int
    points: list[Row] = dataclasses.field(default_factory=list)
    bounds: list[Row] = dataclasses.field(default_factory=list)
    versions: dict[str, str | None] = dataclasses.field(default_factory=library_versions)

    def rows(self) -> list[Row]:
        """Return the rows of ``results.csv``, one for each point.

        Returns
        -------
        rows : `list` of `dict`
            The entries of ``points``, each with its loss in dB against equal-gain transmission:
            ``gap_db`` as computed, and ``paper_gap_db`` as published.
        """
        rows: list[Row] = []
        egt: Row = {}
        for point in self.points:
            egt = point if point["scheme"] == "egt" else egt
            row = {name: value for name, value in point.items() if name != "paper_db"}
            row["paper_db"] = point["paper_db"]
            for gap, gain in (("gap_db", "gain_db"), ("paper_gap_db", "paper_db")):
                row[gap] = None if point[gain] is None else egt[gain] - point[gain]
            rows.append(row)
        return rows

    def summary(self) -> str:
        """Return the text that the command line prints.

        Returns
        -------
        summary : `str`
            The computed and the published gains, Table I, the two bounds, and each scheme's
            largest deviation from the published gap to equal-gain transmission.
        """
        rows = self.rows()
        names = ["figure", "channel", "scheme", "num_rx_ant", "num_tx_ant", "k", "bits"]
        values = ["gain_db", "paper_db", "gap_db", "paper_gap_db"]
        header = [*names[:3], "rx", "tx", "k", "bits", "ours", "paper", "our gap", "paper's gap"]
        lines = [[str(r[n] or "") for n in names] + [number(r[n]) for n in values] for r in rows]
        table_1 = [
            [f"2 x {r['num_tx_ant']}", number(r["gain_db"]), number(r["paper_db"])]
            for r in rows
            if (r["figure"], r["scheme"]) == ("5", "egt")
        ]
        measures = ["error", "error_bound", "distortion", "distortion_bound"]
        bounds = [
            [str(r["num_tx_ant"]), str(r["k"]), *(number(r[n], ".4f") for n in measures)]
            for r in self.bounds
        ]
        worst = []
        for scheme in ("cp", "dft", "ap", "psk"):
            own = [r for r in rows if r["scheme"] == scheme and r["paper_db"] is not None]
            largest = max(abs(r["gap_db"] - r["paper_gap_db"]) for r in own)
            worst.append(f"{scheme.upper()} {largest:.2f} dB")
        return "\n\n".join(
            [
                f"Mean gain and gap to EGT in dB, on {self.draws:,} channels (the paper: 300)",
                text_table(header, lines, left=3),
                "Table I: Algorithm 1 with b = 8 and N = 10, in dB",
                text_table(["channel", "ours", "paper"], table_1),
                "Theorem 1 (quantisation error) and Theorem 2 (normalised distortion)",
                text_table(["tx", "k", "error", "bound", "distortion", "bound"], bounds, left=0),
                f"Largest difference from the paper's gap: {', '.join(worst)}.\n"
                "Our PSK points are the best codewords of the paper's own PSK codebooks.",
            ]
        )

    def figures(self) -> dict[str, Any]:
        """Return the paper's plots as Matplotlib figures, with the published points drawn in.

        Returns
        -------
        figures : `dict` of `matplotlib.figure.Figure`
            The figures "figure-2", "figure-3a", "figure-3b", "figure-4", "figure-5", "figure-6"
            and "bounds".
        """
        from sionna_cp.results.paper.plots import paper_figures

        return paper_figures(self.points, self.bounds)

    def to_record(self) -> dict[str, Any]:
        """Return the content of ``results.json``, without its format version.

        Returns
        -------
        record : `dict`
            The attributes, as values that JSON can hold.
        """
        return {"study": "paper", **dataclasses.asdict(self)}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "PaperResult":
        """Rebuild a result from :meth:`to_record`. To read a file, use :func:`load_result`.

        Parameters
        ----------
        record : `dict`
            The content of a ``results.json``.

        Returns
        -------
        result : :class:`PaperResult`
            The result that the record describes.
        """
        return PaperResult(*(record[field.name] for field in dataclasses.fields(PaperResult)))

    def check_may_replace(self, folder: pathlib.Path) -> None:
        """Check that no results would be lost by writing this one to a folder.

        Parameters
        ----------
        folder : `pathlib.Path`
            The results folder, which need not exist.

        Raises
        ------
        ValueError
            If the folder holds another study, or a run with different ``draws`` or ``seed``.
        """
        stored = folders.read_folder(folder, "paper", PaperResult.from_record)
        if stored and (stored.draws, stored.seed) != (self.draws, self.seed):
            raise folders.occupied(folder, f"a run of {stored.draws} draws with seed {stored.seed}")
