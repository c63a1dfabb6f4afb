"""The config of the first stage, which draws the channels.

`ChannelConfig` determines the compiled program, and is its cache key. `Motion` holds the run-time
values, so a new speed or delay needs no recompilation.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.constants

from sionna_cp.environment import installed_framework
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.rules import Watched
from sionna_cp.scenarios.scenario import (
    NEAR_FIELD,
    RAY_CHANNELS,
    TDL_CHANNELS,
    URBAN_CHANNELS,
    Scenario,
)
from sionna_cp.schemes.feedback import Panel

# A TDL channel is held constant within a slot if its Doppler phase advances by at most this.
_SLOW_DEG = 2.0


class ChannelShape(NamedTuple):
    """The sizes and properties of the user's own channels. One subcarrier means a flat channel."""

    rx: int
    ports: int
    subcarriers: int
    #: Whether they come with subbands of their own, which need not be NR's.
    has_subbands: bool = False
    varies_in_slot: bool = True
    #: Whether they are sampled in hertz or seconds, so that the numerology matters.
    has_units: bool = True
    #: Whether the panel sets the order of their ports.
    orders_ports: bool = False


class Motion(NamedTuple):
    """The user's speed, and the delays in slots between the instants at which a channel is used."""

    #: In metres per second.
    speed: float
    doppler_hz: float
    slot_seconds: float
    feedback_delay: int
    report_period: int
    harq_delay: int
    csi_rs_period: int

    @staticmethod
    def of(s: Watched, ages: bool = True, changes: bool = True) -> "Motion":
        """Read the options. `ages` says that the speed matters, and `changes` that delays do."""
        speed = s.only_if(ages).speed_kmh / 3.6
        moving, timed = s.only_if(ages and speed), _where_time_matters(s, changes)
        doppler_hz = speed * moving.carrier_ghz * 1e9 / scipy.constants.c
        delays = timed.feedback_delay, s.plain.report_period or 1, s.only_if(changes).harq_delay
        period = (timed if s.plain.kept_csi_rs > 1 else s.plain).csi_rs_period
        return Motion(speed, doppler_hz, moving.slot_seconds, *delays, period)

    @property
    def symbol_rate(self) -> float:
        """The number of OFDM symbols per second."""
        return SYMBOLS / self.slot_seconds


class Timing(NamedTuple):
    """The number of time instants at which each channel realisation is sampled."""

    #: The number of OFDM symbols on which the data's channel is sampled: all, or only the first.
    data: int
    #: The CSI-RS of each report, as indices into the measured instants. The rows start with the
    #: latest report, and each row starts with its oldest CSI-RS. Reports may share a CSI-RS.
    history: tuple[tuple[int, ...], ...]
    #: Whether the latest report is measured on the data's first symbol.
    is_fresh: bool
    #: The reports are older by a further number of slots, which is uniform over range(waits).
    waits: int
    #: The most HARQ transmissions of a block. Each has its own data and report instants.
    attempts: int

    @staticmethod
    def of(s: Watched, varies_in_slot: bool, changes: bool = True, restart: int = 0) -> "Timing":
        """Read the options. `restart` is the longest restart period of any tracking scheme."""
        ageing = _where_time_matters(s, changes).report_ageing
        period = s.only_if(restart or ageing).report_period
        if period and s.plain.report_history <= max(restart, ageing):
            s.taken.add("report_history")
        kept, waits = s.only_if(s.plain.kept_csi_rs > 1).kept_csi_rs, len(s.plain.waits)
        grid = _csi_rs_ages(len(s.plain.report_ages), kept, period or 1, s.plain.csi_rs_period)
        # Each report's last CSI-RS comes first, where it would be without the earlier ones.
        measured = list(dict.fromkeys(grid[:, ::-1].T.ravel().tolist()))
        return Timing(
            data=SYMBOLS if s.study == "compare" and varies_in_slot else 1,
            history=tuple(tuple(map(measured.index, row)) for row in grid.tolist()),
            is_fresh=s.plain.feedback_delay == 0 and waits == 1,
            waits=waits,
            attempts=s.harq,
        )

    @property
    def measured(self) -> int:
        """The number of instants at which the channel is measured for one transmission."""
        return 1 + max(map(max, self.history))

    def instants(self, motion: Motion) -> np.ndarray:
        """Return the sampling times [waits, instants], in OFDM symbols from the first data slot.

        Each transmission lists the instants of its data, and then those of its earlier CSI-RS.
        """
        ages, history = np.empty(self.measured, int), np.array(self.history)
        reports, kept = history.shape
        ages[history] = _csi_rs_ages(reports, kept, motion.report_period, motion.csi_rs_period)
        ages = motion.feedback_delay + ages[self.is_fresh :]
        data = np.tile(np.arange(self.data), (self.waits, 1))
        first = np.hstack([data, -SYMBOLS * (ages + np.arange(self.waits)[:, None])])
        return np.hstack([first + SYMBOLS * motion.harq_delay * i for i in range(self.attempts)])

    def future(self, motion: Motion, count: int) -> np.ndarray:
        """Return `count` instants, spread evenly over the slots in which a report is used.

        They are counted in CSI-RS periods from the report's last CSI-RS.
        """
        slots = np.clip(
            (np.arange(count) + 0.5) * self.waits / max(count, 1) - 0.5, 0, self.waits - 1
        )
        ahead = motion.feedback_delay + slots + (self.data - 1) / (2 * SYMBOLS)
        return np.asarray(ahead / motion.csi_rs_period, np.float32)


def _where_time_matters(s: Watched, changes: bool) -> Scenario:
    """Record reads if the channel changes, or if a predictor is told how far to look ahead."""
    return s.only_if(changes or s.plain.csi_prediction != "none")


def _csi_rs_ages(reports: int, kept: int, report_period: int, csi_rs_period: int) -> np.ndarray:
    """Return the slots from each CSI-RS to the very last one, with the axes of `Timing.history`."""
    return np.add.outer(report_period * np.arange(reports), csi_rs_period * np.arange(kept)[::-1])


def timing_of(scenario: Scenario, varies_in_slot: bool) -> tuple[Timing, np.ndarray]:
    """Return the timing and its instants, which are needed to read the user's own channels."""
    s = Watched(scenario)
    timing = Timing.of(s, varies_in_slot)
    return timing, timing.instants(Motion.of(s))


@dataclass(frozen=True)
class RayModel:
    """A ray-based model of TR 38.901: a clustered delay line (CDL), UMa or UMi."""

    name: str
    panel: Panel
    sector_deg: float
    #: None on UMa and UMi, which draw a random delay spread.
    delay_spread_ns: float | None
    carrier_ghz: float
    pattern: str
    vertical_spacing: float
    horizontal_spacing: float
    spacing_khz: int
    #: The version of TR 38.901. The CDL models are the same in all.
    version: str


@dataclass(frozen=True)
class TDLModel:
    """A tapped delay line (TDL) from 3GPP's receiver tests."""

    name: str
    panel: Panel
    antenna_correlation: str
    steered_clusters: int
    spacing_khz: int


@dataclass(frozen=True)
class FlatModel:
    """A frequency-flat channel: Rayleigh, Rician or narrowband CDL."""

    name: str
    rows: int
    sector_deg: float
    tx_correlation: float
    rx_correlation: float
    k_factor_db: float


@dataclass(frozen=True)
class NearFieldModel:
    """A line of sight and point scatterers near a linear array."""

    #: The range of their distances, in wavelengths.
    nearest: float
    farthest: float
    sector_deg: float
    k_factor_db: float
    #: The subcarrier spacing over the carrier frequency.
    relative_spacing: float


Model: TypeAlias = RayModel | TDLModel | FlatModel | NearFieldModel


class ChannelConfig(NamedTuple):
    """The model that a batch's channels are drawn from, and their normalisation and calibration."""

    #: None for the user's own channels.
    model: Model | None
    timing: Timing
    rx: int
    ports: int
    subcarriers: int
    #: Whether each transmission is scaled to unit power.
    normalizes: bool
    #: The number of consecutive draws that share random port phases. 0 means a calibrated array.
    uncalibrated_draws: int


def channel_stage(
    s: Watched, rx: int, ports: int, subcarriers: int, given: ChannelShape | None, restart: int
) -> tuple[ChannelConfig, Motion]:
    """Read the options that affect the channels.

    `restart` is the longest restart period of any tracking scheme, in reports.
    """
    model: Model | None
    changes, could_vary = s.plain.speed_kmh > 0, False
    if given is not None:
        model, changes, varies = None, True, given.varies_in_slot
    elif s.channel in TDL_CHANNELS:
        model, motion = _tdl_model(s, ports), Motion.of(Watched(s.plain))
        could_vary = varies = 360 * motion.doppler_hz * motion.slot_seconds > _SLOW_DEG
        changes |= model.steered_clusters > 0
    elif s.channel in RAY_CHANNELS:
        model, could_vary, varies = _ray_model(s, ports), True, changes
    elif s.channel == NEAR_FIELD:
        spacing = s.subcarrier_spacing_khz / (1e6 * s.carrier_ghz)
        model = NearFieldModel(*distances_of(s), s.sector_deg, s.k_factor_db, spacing)
        could_vary, varies = True, changes
    else:
        model, varies = _flat_model(s, rx), False
    ages = bool(model) and (s.plain.spans_slots or (could_vary and s.study == "compare"))
    config = ChannelConfig(
        model,
        Timing.of(s, varies, changes, restart),
        rx,
        ports,
        subcarriers,
        normalizes=isinstance(model, RayModel) or s.normalize_draws,
        uncalibrated_draws=s.users * s.uncalibrated,
    )
    return config, Motion.of(s, ages, changes)


def panel_of(s: Scenario, ports: int) -> Panel:
    """Return the panel that the scenario's options describe."""
    return Panel.of(ports, s.panel_rows, s.polarization)


def distances_of(s: Scenario) -> tuple[float, float]:
    """Return the nearest and the farthest distance of the near-field channel, in wavelengths."""
    nearest, farthest = (x * s.carrier_ghz * 1e9 / scipy.constants.c for x in s.distance_m or ())
    return nearest, farthest


def _ray_model(s: Watched, ports: int) -> RayModel:
    panel, is_urban = panel_of(s, ports), s.channel in URBAN_CHANNELS
    if is_urban and s.tr38901 != "16.1" and installed_framework() == "TensorFlow":
        raise ValueError(f"tr38901 = {s.tr38901} needs Sionna 2, as Sionna 1 has only 16.1.")
    return RayModel(
        str(s.channel),
        panel,
        s.sector_deg,
        None if is_urban else s.delay_spread_ns,
        # Spacings are in wavelengths, so on CDL the carrier acts only through the Doppler shift.
        s.only_if(is_urban).carrier_ghz,
        s.pattern,
        s.only_if(panel.rows > 1).vertical_spacing,
        s.only_if(panel.columns > 1).horizontal_spacing,
        s.subcarrier_spacing_khz,
        s.only_if(is_urban).tr38901,
    )


def _tdl_model(s: Watched, ports: int) -> TDLModel:
    correlation, clusters = s.antenna_correlation, s.steered_clusters
    panel = panel_of(s.only_if(correlation != "low" or clusters), ports)
    return TDLModel(str(s.channel), panel, correlation, clusters, s.subcarrier_spacing_khz)


def _flat_model(s: Watched, rx: int) -> FlatModel:
    has_angles = s.channel != "rayleigh"
    return FlatModel(
        str(s.channel),
        int(s.panel_rows) if has_angles or s.tx_correlation else 1,
        s.sector_deg if has_angles else 0.0,
        s.tx_correlation,
        s.rx_correlation if rx > 1 else 0.0,
        s.k_factor_db,
    )
