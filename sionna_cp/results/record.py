"""What a run has counted. All else in this folder is a function of it."""

import copy
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from sionna_cp.environment import library_versions
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.schemes.scheme import Scheme

#: Corrections of how the user's channels are read. Where one changes a run, its panel or its
#: channels differ already, so they stay out of the identity and other runs keep their folders.
READING_CORRECTIONS = ("file layout", "file paths", "model panel", "user groups", "common delay")


@dataclasses.dataclass
class Record:
    """A scenario, the circumstances of its run, and the raw counts."""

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
    #: By scheme: the `to_dict` of a codebook of the CP family, or what identifies the user's.
    codebooks: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    #: How many independent channels the slots are worth at most, if they repeat.
    independent_draws: float | None = None
    #: The corrections in `corrections.py` that bear on this scenario, and that the counts have had.
    corrected: list[str] = dataclasses.field(default_factory=list)
    #: The warnings that the counts alone do not show.
    notes: list[str] = dataclasses.field(default_factory=list)
    #: The receiver that decoded the slots: "numba" or "sionna".
    decoder: str | None = None
    #: The distinct library versions of the processes that simulated them.
    workers: list[dict[str, str | None]] = dataclasses.field(default_factory=list)

    @property
    def schemes(self) -> list[Scheme]:
        digests = {text: known.get("sha256", "") for text, known in self.codebooks.items()}
        parsed = map(Scheme.of, self.scenario.schemes or ())
        return [dataclasses.replace(s, digest=digests.get(s.text, "")) for s in parsed]

    def is_searched(self, scheme: int) -> bool:
        """Whether the receiver chooses this scheme's reports from a codebook."""
        family = Scheme.of((self.scenario.schemes or ())[scheme]).traits
        return bool(self.feedback_bits[scheme]) and family.is_searched

    def exposure(self, point: Counts) -> float:
        """Return the chance, at most, that feedback bit errors hit some slot of this point."""
        s = self.scenario
        bits = (self.feedback_bits[point.scheme] or 0) * s.users * len(s.report_ages)
        return min(1.0, point.slots * bits * s.feedback_ber)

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
            "corrected": [x for x in self.corrected if x not in READING_CORRECTIONS] or None,
        }

    def with_panel(self, scenario: Scenario, ports: list[int] | None) -> "Record":
        """Return a copy on another panel and port order, as far as no scheme here can tell."""
        record, schemes = copy.copy(self), self.schemes
        if self.channels is None:
            return record
        if not any(scheme.follows_panel for scheme in schemes):
            record.scenario = self.scenario.replace(
                panel_rows=scenario.panel_rows, polarization=scenario.polarization
            )
        if not any(scheme.traits.follows_port_order for scheme in schemes):
            record.channels = {name: x for name, x in self.channels.items() if name != "ports"}
            record.channels |= {"ports": ports} if ports else {}
        elif ports and "ports" not in self.channels:  # A model's, as they came.
            record.channels = {**self.channels, "ports": sorted(ports)}
        return record
