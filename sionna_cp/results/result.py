"""The result of a study: raw counts, and the rates that follow from them."""

import dataclasses
import itertools
import pathlib
from collections.abc import Sequence
from typing import Any

from sionna_cp.results import statistics, storage
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import to_db
from sionna_cp.results.stored import StoredResult, library_versions
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.setup import Setup


@dataclasses.dataclass
class Result(StoredResult):
    """What `run` measured."""

    #: With what was left open filled in.
    scenario: Scenario
    #: Each scheme's bits a report at the highest rank. None is unquantised.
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

    @staticmethod
    def start(setup: Setup, channels: dict[str, Any] | None) -> "Result":
        """Return a result with nothing measured yet."""
        bits = [setup.feedback_bits(scheme, setup.streams) for scheme in setup.schemes]
        return Result(setup.scenario, bits, setup.num_subbands, setup.data_elements, channels)

    @property
    def schemes(self) -> list[Scheme]:
        return [Scheme.parse(text) for text in self.scenario.schemes or ()]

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
        schemes = [(scheme.family, scheme.options) for scheme in self.schemes]
        return {
            **fixed,
            "schemes": schemes,
            "channels": self.channels,
            "estimates": self.scenario.estimates,
        }

    def rows(self) -> list[dict[str, Any]]:
        schemes = self.schemes
        ordered = sorted(self.points, key=lambda point: (point.scheme, point.snr_db or 0))
        return [self._row(schemes[point.scheme], point) for point in ordered]

    def _row(self, scheme: Scheme, point: Counts) -> dict[str, Any]:
        scenario, bits, slots = self.scenario, self.feedback_bits[point.scheme], point.slots
        row: dict[str, Any] = {
            "scheme": scheme.text,
            "label": scheme.label,
            "feedback_bits": bits,
            "snr_db": point.snr_db,
            "slots": slots,
        }

        def put(name: str, value: float | None, interval: Any = None) -> None:
            row[name] = value
            if interval is not None:
                row[f"{name}_low"], row[f"{name}_high"] = interval if slots else (None, None)

        def mean(total: float) -> float | None:
            return total / slots if slots else None

        gains = statistics.mean_interval(point.gain, point.gain_squared, slots)
        put("gain_db", to_db(mean(point.gain)), map(to_db, gains))
        put("certified", mean(point.certified / self.num_subbands) if bits else None)
        if scenario.study == "gain":
            return row

        row["method"] = "decoded" if scenario.decodes else "predicted"
        efficiency = to_db(mean(point.sent_bits / self.data_elements))
        put("ebno_db", None if efficiency is None else (point.snr_db or 0.0) - efficiency)
        put("bits", point.sent_bits)
        put("bit_errors", point.bit_errors if scenario.decodes else None)
        put("block_errors", point.block_errors)
        if scenario.decodes and slots:
            errors = (point.bit_errors, point.bit_errors_squared, point.sent_bits, slots)
            put("ber", point.bit_errors / point.sent_bits, statistics.bit_error_interval(*errors))
        else:
            put("ber", None, (None, None))
        blers = statistics.proportion_interval(point.block_errors, slots)
        put("bler", mean(point.block_errors), blers)
        if scenario.link_adaptation:
            ends = statistics.mean_interval(
                point.delivered_bits, point.delivered_bits_squared, slots
            )
        else:
            block = mean(point.sent_bits) or 0.0
            ends = (block * (1 - blers[1]), block * (1 - blers[0]))
        per_bit = 1e-6 / scenario.slot_seconds
        rates = [None if end is None else max(end, 0.0) * per_bit for end in ends]
        put("throughput_mbps", mean(point.delivered_bits * per_bit), rates)
        put("mean_streams", mean(point.streams))
        put("mean_feedback_bits", None if bits is None else mean(point.feedback_bits))
        return row

    def snr_at_bler(self, scheme: str, bler: float = 0.1) -> float | None:
        """Return the SNR in dB at which `scheme` reaches `bler`, if points with errors show it."""
        if scheme not in (self.scenario.schemes or ()) or self.scenario.study != "compare":
            raise ValueError(f"scheme must be one of a compare study's, got {scheme!r}.")
        rows = [row for row in self.rows() if row["scheme"] == scheme and row["slots"]]
        found = statistics.crossing([(row["snr_db"], row["bler"]) for row in rows], bler)
        return found[0] if found and found[0] == found[1] else None

    def summary(self) -> str:
        from sionna_cp.results.summary import summarise

        return summarise(self.scenario, self.rows())

    def figures(self) -> dict[str, Any]:
        from sionna_cp.results.plots import study_figures

        return study_figures(self.scenario, self.rows())

    def to_record(self) -> dict[str, Any]:
        return {
            "study": self.scenario.study,
            "seed": self.scenario.seed,
            **dataclasses.asdict(self),
        }

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Result":
        """Undo `to_record`."""
        values = {field.name: record[field.name] for field in dataclasses.fields(Result)}
        values["scenario"] = Scenario(**record["scenario"])
        names = [field.name for field in dataclasses.fields(Counts)]
        values["points"] = [Counts(*(point[name] for name in names)) for point in record["points"]]
        return Result(**values)

    def stored_part(self, folder: pathlib.Path) -> "Result | None":
        """Return what `folder` holds of this run, or raise if it holds something else."""
        stored = storage.read_folder(folder, self.scenario.study, Result.from_record)
        if stored is None:
            return None
        ours, theirs = self.identity(), stored.identity()
        for name in (name for name in ours if ours[name] != theirs[name]):
            if name == "channels":
                difference = "its channels are other data, or from a model that does not repeat"
            elif name == "estimates":
                difference = "only one of the two has an SNR"
            else:
                there, here = (getattr(result.scenario, name) for result in (stored, self))
                difference = f"{name} is {there!r} there and {here!r} here"
            raise storage.occupied(folder, f"a different scenario ({difference})")
        return stored

    def check_may_replace(self, folder: pathlib.Path) -> None:
        stored = self.stored_part(folder)
        slots = {(point.scheme, point.snr_db): point.slots for point in self.points}
        if stored and any(p.slots > slots.get((p.scheme, p.snr_db), 0) for p in stored.points):
            raise storage.occupied(folder, "more slots of this scenario")
