"""The raw record of a run, from which all statistics, tables and plots are derived."""

import copy
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from sionna_cp.environment import framework_of, library_versions
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.schemes.scheme import Scheme

#: The corrections to how the user's channels are read. A run that one of them changes already has
#: a different panel or different channels. So they are left out of a run's identity, and runs that
#: they do not change keep their folder names.
READING_CORRECTIONS = ("file layout", "file paths", "model panel", "user groups", "common delay")


def framework_in_identity(framework: str) -> dict[str, str | None]:
    """Name a framework in a run's identity. TensorFlow's None keeps older folders' names."""
    return {"framework": None if framework == "TensorFlow" else framework}


@dataclasses.dataclass
class Record:
    """A scenario, the circumstances of its run, and the raw counts.

    The docstring of the public subclass `Result` describes the fields.
    """

    scenario: Scenario
    feedback_bits: list[int | None]
    num_subbands: int
    data_elements: int
    channels: dict[str, Any] | None = None
    points: list[Counts] = dataclasses.field(default_factory=list)
    waterfalls_found: bool = False
    complete: bool = False
    versions: dict[str, str | None] = dataclasses.field(default_factory=library_versions)
    codebooks: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    independent_draws: float | None = None
    corrected: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    decoder: str | None = None
    workers: list[dict[str, str | None]] = dataclasses.field(default_factory=list)

    @property
    def framework(self) -> str:
        """What simulated the slots: "TensorFlow" for Sionna 1, or "PyTorch" for Sionna 2."""
        return framework_of(self.versions)

    @property
    def schemes(self) -> list[Scheme]:
        """The parsed schemes, in the scenario's order.

        Each has its ``text`` as it was given, and the ``label`` that names it in plots.
        """
        digests = {text: known.get("sha256", "") for text, known in self.codebooks.items()}
        parsed = map(Scheme.of, self.scenario.schemes or ())
        return [dataclasses.replace(s, digest=digests.get(s.text, "")) for s in parsed]

    def is_searched(self, scheme: int) -> bool:
        """Return whether the receiver chooses a scheme's reports by searching a codebook.

        Parameters
        ----------
        scheme : `int`
            The index of the scheme in ``scenario.schemes``.

        Returns
        -------
        is_searched : `bool`
            `False` for a codec, and for a scheme without feedback bits.
        """
        family = Scheme.of((self.scenario.schemes or ())[scheme]).traits
        return bool(self.feedback_bits[scheme]) and family.is_searched

    def exposure(self, point: Counts) -> float:
        """Return an upper bound on the probability that a point had any feedback bit error.

        This is the union bound: all the point's feedback bits times ``feedback_ber``, up to 1.

        Parameters
        ----------
        point : `Counts`
            An entry of ``points``.

        Returns
        -------
        probability : `float`
            The bound, from 0 to 1.
        """
        s = self.scenario
        bits = (self.feedback_bits[point.scheme] or 0) * s.users * len(s.report_ages)
        return min(1.0, point.slots * bits * s.feedback_ber)

    def add_snr_points(self, snrs_db: Sequence[float | None]) -> None:
        """Add an empty point for every scheme at each given SNR, unless it already has one.

        The SNRs are also added to ``scenario``. Nothing is simulated.

        Parameters
        ----------
        snrs_db : sequence of `float` or `None`
            The SNRs in dB. `None` is the single point of a gain study without an SNR.
        """
        known = {(point.scheme, point.snr_db) for point in self.points}
        for snr_db, scheme in itertools.product(snrs_db, range(len(self.feedback_bits))):
            if (scheme, snr_db) not in known:
                self.points.append(Counts(scheme, snr_db))
        named = [snr for snr in (*self.scenario.snr_points, *snrs_db) if snr is not None]
        self.scenario = self.scenario.replace(snr_db=named or None)

    def identity(self) -> dict[str, Any]:
        """Return the settings that must be equal for two results to be parts of the same run.

        Returns
        -------
        identity : `dict`
            The options that cannot change when a run is resumed, and what identifies the schemes,
            the channels and the corrections. The ``{id}`` in a folder's name is a hash of this.
        """
        fixed = {n: getattr(self.scenario, n) for n, o in OPTIONS.items() if not o.may_change}
        return {
            **framework_in_identity(self.framework),
            **fixed,
            "schemes": [scheme.identity for scheme in self.schemes],
            "channels": self.channels,
            "estimates": self.scenario.estimates,
            "corrected": [x for x in self.corrected if x not in READING_CORRECTIONS] or None,
        }

    def with_panel(self, scenario: Scenario, ports: list[int] | None) -> "Record":
        """Return a copy with another panel and port order, where no scheme depends on them.

        This lets a stored run on the user's own channels be resumed if it differs only in settings
        that cannot affect its counts. On a built-in channel, the copy is unchanged.

        Parameters
        ----------
        scenario : :class:`Scenario`
            The scenario from which ``panel_rows`` and ``polarization`` are taken.
        ports : `None` | `list` of `int`
            The order of the ports, or `None` if they are not reordered.

        Returns
        -------
        result : :class:`Result`
            A shallow copy.
        """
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
        elif ports and "ports" not in self.channels:  # Model ports were not reordered.
            record.channels = {**self.channels, "ports": sorted(ports)}
        return record
