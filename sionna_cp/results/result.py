"""The result of a study: raw counts, and what follows from them."""

import dataclasses
import itertools
import pathlib
from collections.abc import Sequence
from typing import Any

from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.results import cautions, formats, resuming, statistics, storage, verdict
from sionna_cp.results.counts import Counts
from sionna_cp.results.rows import Row, row_of
from sionna_cp.results.stored import StoredResult, library_versions
from sionna_cp.results.summary import summarise
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.setup import Setup


@dataclasses.dataclass
class Result(StoredResult):
    """What `run` measured."""

    #: With what was left open filled in.
    scenario: Scenario
    #: Each scheme's bits in its largest report. None is unquantised.
    feedback_bits: list[int | None]
    num_subbands: int
    #: The resource elements of a slot that carry data.
    data_elements: int
    #: What identifies the user's own channels, if any.
    channels: dict[str, Any] | None = None
    points: list[Counts] = dataclasses.field(default_factory=list)
    #: Whether the SNR points include those of the automatic search.
    waterfalls_found: bool = False
    #: Whether every point has met its stopping rule.
    complete: bool = False
    versions: dict[str, str | None] = dataclasses.field(default_factory=library_versions)
    #: By scheme: a CP, refined or tracking codebook's `to_dict`, or a `sha256`.
    codebooks: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    #: How many independent channels the slots are worth at most, if they repeat.
    independent_draws: float | None = None
    #: The corrections in `cautions.py` that bear on this scenario, and that the counts have had.
    corrected: list[str] = dataclasses.field(default_factory=list)
    #: The warnings that the counts alone do not show.
    notes: list[str] = dataclasses.field(default_factory=list)
    #: The receiver that decoded the slots: "numba" or "sionna".
    decoder: str | None = None
    #: The distinct library versions of the processes that simulated them.
    workers: list[dict[str, str | None]] = dataclasses.field(default_factory=list)

    @staticmethod
    def start(setup: Setup, channels: dict[str, Any] | None) -> "Result":
        """Return a result with nothing measured yet."""
        bits = [setup.feedback_bits(scheme) for scheme in setup.schemes]
        result = Result(setup.scenario, bits, setup.num_subbands, setup.data_elements, channels)
        for scheme in setup.schemes:
            codebook = scheme.codebook(setup.panel, setup.streams)
            record = (
                codebook.to_dict()
                if isinstance(codebook, CPCodebook | RefinedCodebook | TrackingCodebook)
                else {}
            )
            if record := record | ({"sha256": scheme.digest} if scheme.digest else {}):
                result.codebooks[scheme.text] = record
        result.corrected = cautions.corrections(result)
        return result

    @property
    def schemes(self) -> list[Scheme]:
        return [
            dataclasses.replace(
                scheme, digest=self.codebooks.get(scheme.text, {}).get("sha256", "")
            )
            for scheme in map(Scheme.of, self.scenario.schemes or ())
        ]

    def add_snr_points(self, snrs_db: Sequence[float | None]) -> None:
        """Give every scheme a point at each of these SNRs, unless it has one."""
        known = {(point.scheme, point.snr_db) for point in self.points}
        for snr_db, scheme in itertools.product(snrs_db, range(len(self.feedback_bits))):
            if (scheme, snr_db) not in known:
                self.points.append(Counts(scheme, snr_db))
        named = [snr for snr in (*self.scenario.snr_points, *snrs_db) if snr is not None]
        self.scenario = self.scenario.replace(snr_db=named or None)

    def identity(self) -> dict[str, Any]:
        """Return all that must be equal for two results to be parts of one run."""
        fixed = {n: getattr(self.scenario, n) for n, o in OPTIONS.items() if not o.may_change}
        return {
            **fixed,
            "schemes": [scheme.identity for scheme in self.schemes],
            "channels": self.channels,
            "estimates": self.scenario.estimates,
            "corrected": self.corrected or None,
        }

    def rows(self) -> list[Row]:
        schemes = self.schemes
        ordered = sorted(self.points, key=lambda point: (point.scheme, point.snr_db or 0))
        return [row_of(self, schemes[point.scheme], point) for point in ordered]

    def differences(self) -> list[Row]:
        """Return each scheme less the baseline, on equal sets of slots, with 95% intervals.

        A row has `scheme`, `baseline`, `measure`, `snr_db`, `bler`, `value`, `low`, `high` and
        `slots`. docs/results.md describes the measures.
        """
        return verdict.differences(self)

    def warnings(self) -> list[str]:
        """Return what a reader of these numbers must know."""
        return [*self.notes, *cautions.shown_by_counts(self)]

    def snr_at_bler(self, scheme: str | Codebook | Scheme, bler: float = 0.1) -> float | None:
        """Return the SNR in dB at which `scheme` reaches `bler`, if points with errors show it."""
        digest = Scheme.of(scheme).digest if isinstance(scheme, Codebook) else None
        texts = [
            s.text
            for s in self.schemes
            if (s.digest == digest if digest else s.text == str(scheme))
        ]
        if not texts or self.scenario.study != "compare":
            raise ValueError(f"scheme must be one of a compare study's, got {scheme!r}.")
        rows = [row for row in self.rows() if row["scheme"] == texts[0] and row["slots"]]
        found = statistics.crossing([(row["snr_db"], row["bler"]) for row in rows], bler)
        return found[0] if found and found[0] == found[1] else None

    def summary(self) -> str:
        return summarise(self)

    def figures(self) -> dict[str, Any]:
        from sionna_cp.results.plots import study_figures

        return study_figures(self)

    def to_record(self) -> dict[str, Any]:
        return formats.to_record(self)

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Result":
        """Undo `to_record`, of this release or an earlier one."""
        values = formats.from_record(record)
        return Result(**{field.name: values[field.name] for field in dataclasses.fields(Result)})

    def stored_part(self, folder: pathlib.Path) -> "Result | None":
        """Return what `folder` holds of this run, or raise if it holds something else."""
        stored = storage.read_folder(folder, self.scenario.study, Result.from_record)
        if stored is not None and (difference := resuming.difference(self, stored)):
            raise storage.occupied(folder, difference)
        return stored

    def check_may_replace(self, folder: pathlib.Path) -> None:
        stored = self.stored_part(folder)
        slots = {(point.scheme, point.snr_db): point.slots for point in self.points}
        points = resuming.renumbered(self, stored) if stored else []
        if any(point.slots > slots.get((point.scheme, point.snr_db), 0) for point in points):
            raise storage.occupied(folder, "more slots of this scenario")
