"""Our points beside the paper's."""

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
    """What `reproduce_paper` computed."""

    draws: int
    seed: int
    #: Each setting's EGT point comes before its other points.
    points: list[Row] = dataclasses.field(default_factory=list)
    bounds: list[Row] = dataclasses.field(default_factory=list)
    versions: dict[str, str | None] = dataclasses.field(default_factory=library_versions)

    def rows(self) -> list[Row]:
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
        from sionna_cp.results.paper.plots import paper_figures

        return paper_figures(self.points, self.bounds)

    def to_record(self) -> dict[str, Any]:
        return {"study": "paper", **dataclasses.asdict(self)}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "PaperResult":
        """Undo `to_record`."""
        return PaperResult(*(record[field.name] for field in dataclasses.fields(PaperResult)))

    def check_may_replace(self, folder: pathlib.Path) -> None:
        stored = folders.read_folder(folder, "paper", PaperResult.from_record)
        if stored and (stored.draws, stored.seed) != (self.draws, self.seed):
            raise folders.occupied(folder, f"a run of {stored.draws} draws with seed {stored.seed}")
