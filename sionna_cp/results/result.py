"""The result of a study: raw counts, and what follows from them."""

import dataclasses
import pathlib
from typing import Any

from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.results import corrections
from sionna_cp.results.display.summary import summarise
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import cautions, intervals, verdict
from sionna_cp.results.statistics.rows import Row, rows_of
from sionna_cp.results.storage import folders, formats, resuming
from sionna_cp.results.stored import StoredResult
from sionna_cp.scenarios.setup import Setup
from sionna_cp.schemes.scheme import Scheme


class Result(Record, StoredResult):
    """What `run` measured."""

    @staticmethod
    def start(setup: Setup, channels: dict[str, Any] | None) -> "Result":
        """Return a result with nothing measured yet."""
        bits = [setup.feedback_bits(scheme) for scheme in setup.schemes]
        elements = setup.subbands.subcarriers * len(setup.scenario.data_symbols)
        result = Result(setup.scenario, bits, setup.subbands.number, elements, channels)
        for scheme in setup.schemes:
            known = setup.feedbacks[scheme][-1].stored()
            known |= {"sha256": scheme.digest} if scheme.digest else {}
            known |= {"identity": scheme.known_as.stored} if scheme.known_as else {}
            if known:
                result.codebooks[scheme.text] = known
        result.corrected = corrections.bearing_on(result)
        return result

    def rows(self) -> list[Row]:
        return rows_of(self)

    def differences(self) -> list[Row]:
        """Return each scheme less the baseline, on equal sets of slots, with 95% intervals.

        A row has `scheme`, `baseline`, `measure`, `snr_db`, `bler`, `value`, `low`, `high` and
        `slots`. docs/results.md describes the measures.
        """
        return verdict.differences(self)

    def warnings(self) -> list[str]:
        """Return what a reader of these numbers must know."""
        return cautions.warnings_of(self)

    def snr_at_bler(
        self, scheme: str | Codebook | FeedbackCodec | Scheme, bler: float = 0.1
    ) -> float | None:
        """Return the SNR in dB at which `scheme` reaches `bler`, if points with errors show it."""
        digest = Scheme.of(scheme).digest if isinstance(scheme, Codebook) else None
        texts = [s.text for s in self.schemes if (digest or str(scheme)) in (s.digest, s.text)]
        if isinstance(scheme, FeedbackCodec):
            texts = [s.text for s in self.schemes if s.given is scheme]
        if not texts or self.scenario.study != "compare":
            hint = " A stored result knows a codec by its label." * isinstance(
                scheme, FeedbackCodec
            )
            raise ValueError(f"scheme must be one of a compare study's, got {scheme!r}.{hint}")
        rows = [row for row in self.rows() if row["scheme"] == texts[0] and row["slots"]]
        found = intervals.crossing([(row["snr_db"], row["bler"]) for row in rows], bler)
        return found[0] if found and found[0] == found[1] else None

    def summary(self) -> str:
        return summarise(self)

    def figures(self) -> dict[str, Any]:
        from sionna_cp.results.display.plots import study_figures

        return study_figures(self)

    def to_record(self) -> dict[str, Any]:
        return formats.to_json(self)

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Result":
        """Undo `to_record`, of this release or an earlier one."""
        values = formats.from_json(record)
        return Result(**{field.name: values[field.name] for field in dataclasses.fields(Result)})

    def stored_part(self, folder: pathlib.Path) -> "Result | None":
        """Return what `folder` holds of this run, or raise if it holds something else."""
        stored = folders.read_folder(folder, self.scenario.study, Result.from_record)
        if stored is None:
            return None
        alike = stored.with_panel(self.scenario, (self.channels or {}).get("ports"))
        if difference := resuming.difference(self, alike):
            raise folders.occupied(folder, difference)
        return stored

    def check_may_replace(self, folder: pathlib.Path) -> None:
        stored = self.stored_part(folder)
        slots = {(point.scheme, point.snr_db): point.slots for point in self.points}
        points = resuming.renumbered(self, stored) if stored else []
        if any(point.slots > slots.get((point.scheme, point.snr_db), 0) for point in points):
            raise folders.occupied(folder, "more slots of this scenario")
