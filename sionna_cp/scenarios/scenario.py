"""The options of a study."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from sionna_cp import transport
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.tracking import MAX_RESTART
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS
from sionna_cp.options import Option, UnsetInt, UnsetStr, documented, option
from sionna_cp.schemes.scheme import Scheme

CDL_CHANNELS = tuple(f"cdl-{model}" for model in "abcde")
URBAN_CHANNELS = ("uma", "umi")
#: The sector in which Sionna drops its users.
URBAN_SECTOR_DEG = 120.0
#: The models with an antenna panel.
RAY_CHANNELS = CDL_CHANNELS + URBAN_CHANNELS
TDL_CHANNELS = ("tdl-a30", "tdl-b100", "tdl-c300")
FLAT_CHANNELS = ("rayleigh", "rician", *(f"{name}-narrowband" for name in CDL_CHANNELS))
NEAR_FIELD = "near-field"
#: The options that say how to read `channel_file`.
FILE_OPTIONS = (
    "channel_variable", "channel_axes", "channel_layout", "drop_missing", "time_step_ms",
    "frequency_step_khz",
)  # fmt: skip
#: The options that apply to both a channel file and a channel model.
OWN_OPTIONS = ("port_order", "transmitter")
BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MAX_PORTS = 256
MAX_RX = 16
#: Link adaptation's target block error rate, and the SINR margins that its outer loop tries.
TARGET_BLER = 0.1
BACKOFFS_DB = tuple(step / 10 for step in (*range(-80, 60), *range(60, 601, 5)))
#: The values among which `regularization = best` chooses.
REGULARIZATIONS = (0.001, 0.01, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 3.0, 10.0)

# Rules that several options share. A scenario has a `channel` unless the user brings their own.
_RAYLEIGH = ("to the rayleigh channel", lambda s: s.channel == "rayleigh")
_TDL = ("to the tdl channels", lambda s: s.channel in TDL_CHANNELS)
_FILE = ("with channel_file", lambda s: s.channel_file)
_OWN = ("with channel_file or a channel model", lambda s: s.channel is None)
_PERIOD = ("with report_period", lambda s: s.report_period)
_NO_MCS = ("without mcs and link_adaptation", lambda s: s.mcs is None and not s.link_adaptation)
_METRES = ((0.2, "metres", "wavelengths"),)
_HERE, _AT_REST, _ALONE = "on {channel}", "at a speed of 0", "with one user"
_KNOWN, _NO_DATA = "where the receiver knows the channel", "in gain, which sends no data"
_NO_PREDICTION = "without csi_prediction or a codec that takes the history"


def _in_gain_or(words: str) -> Callable[["Scenario"], str]:
    return lambda s: _NO_DATA if s.study == "gain" else words


def _on_rays_or_here(words: str) -> Callable[["Scenario"], str]:
    return lambda s: words if s.channel in RAY_CHANNELS else _HERE


def _why_no_panel(s: "Scenario") -> str:
    if s.channel:
        return _HERE
    return (
        "without port_order: the ports are used in the order in which they come, and no scheme "
        "here is built for a panel"
    )


def _why_no_speed(s: "Scenario") -> str:
    if s.channel and (s.study == "gain" or s.channel in FLAT_CHANNELS):
        return "without feedback_delay, as the channel is then used at one instant"
    return _HERE


@documented
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """The options of a study, which :func:`run` carries out.

    Each option is also a key of a scenario file and a flag of the command line. All are keywords,
    and `None` stands for the default. A scenario cannot be changed, so use :meth:`replace`.

    Parameters
    ----------
    {options}

    Examples
    --------
    >>> scenario = Scenario(channel="cdl-d", schemes=["type1", "cp:bits=6"], snr_db=[0, 2])
    >>> scenario.replace(speed_kmh=30).speed_kmh
    30.0
    """

    # fmt: off
    study: str = option(
        "compare", str, "What to measure: compare sends data and counts its errors, and gain "
        "measures the beamforming gain alone.", choices=("compare", "gain"))
    schemes: Sequence[str | Codebook | FeedbackCodec | Scheme] | None = option(
        None, str, "The feedback schemes, such as type1, cp:bits=6 or sum. From Python, a scheme "
        "may also be a Codebook or a FeedbackCodec.", unset="Type-I or DFT beams, CP and EGT",
        many=True, objects=(Codebook, FeedbackCodec, Scheme),
        accepts="text, a Codebook object such as a TableCodebook, or a FeedbackCodec")
    snr_db: Sequence[float] | None = option(
        None, float, "The SNR points, as total transmit power over the noise at one antenna.",
        -60, 60, unset="compare finds the waterfalls; gain has perfect CSI",
        many=True, may_change=True)

    channel: str | None = option(
        None, str, "The channel model.", unset="cdl-b", section="Channel",
        choices=RAY_CHANNELS + TDL_CHANNELS + FLAT_CHANNELS + (NEAR_FIELD,))
    sector_deg: float = option(
        0.0, float, "The width of the sector in which users lie. 0 keeps the model's own angles, "
        "which span 120 degrees on uma, umi and near-field, and are fixed on the others.",
        0, 360, idle=_HERE, slips=((2 * math.pi + 0.02, "radians", "degrees"),))
    delay_spread_ns: float = option(
        100.0, float, "The RMS delay spread of a CDL channel.", 0, 1e5,
        idle=_HERE, slips=(
            (1e-4, "seconds", "nanoseconds, so the channel is flat"),
            (1, "microseconds", "nanoseconds, so the channel is all but flat")))
    tr38901: str = option(
        "16.1", str, "The version of TR 38.901 that uma and umi follow. 19.2 needs Sionna 2.",
        choices=("16.1", "19.2"), idle=_HERE)
    carrier_ghz: float = option(
        3.5, float, "The carrier frequency.", 0.1, 300,
        idle=lambda s: _HERE + " unless the channel changes in time" * bool(s.channel))
    speed_kmh: float = option(3.0, float, "The user's speed.", 0, 1000, idle=_why_no_speed)
    tx_correlation: float = option(
        0.0, float, "The exponential correlation between neighbouring ports, on rayleigh.", 0, 1,
        needs=_RAYLEIGH)
    rx_correlation: float = option(
        0.0, float, "The exponential correlation between receive antennas, on rayleigh.", 0, 1,
        needs=_RAYLEIGH, idle="on one receive antenna")
    k_factor_db: float = option(
        10.0, float, "The power of the line of sight over that of the scattering, on rician "
        "and near-field.", -60, 60,
        needs=("to the rician channel and to near-field",
               lambda s: s.channel in ("rician", NEAR_FIELD)))
    distance_m: Sequence[float] | None = option(
        None, float, "The nearest and the farthest distance of the user and the scatterers from "
        "the centre of the array, on near-field.", 0.01, 1e6, unset="3 and 30", many=True,
        needs=("to the near-field channel", lambda s: s.channel == NEAR_FIELD))
    antenna_correlation: str = option(
        "xp-medium", str, "The antenna correlation of TS 38.101-4, on the TDL channels.",
        choices=("low", "xp-medium", "xp-high"), needs=_TDL)
    steered_clusters: int = option(
        1, int, "The number of independent TDL channels that add up, each steered to a random "
        "direction. 0 gives a single one from broadside.", 0, 2, needs=_TDL)
    normalize_draws: bool = option(
        False, bool, "Scales each channel realisation to unit power, as CDL, UMa and UMi always "
        "are.", idle="on {channel}, whose draws always have unit power")

    channel_file: str | Sequence[str] | None = option(
        None, str, "A .npy, .npz, .mat or .h5 file of your own channels. Several files, or a "
        "folder, form one data set.", section="Your own channels",
        many=True, unwraps=True, may_change=True)
    channel_variable: str | None = option(
        None, str, "The name of the array in that file.", unset="its only complex array",
        may_change=True, needs=_FILE)
    channel_axes: str | None = option(
        None, str, "The axes of that array, such as tx,rx,subcarriers,draws.",
        unset="inferred from their number", may_change=True, needs=_FILE)
    channel_layout: str | None = option(
        None, str, "The program that wrote the file, which sets its axes and its port order.",
        choices=("deepmimo", "matlab", "quadriga", "sionna", "sionna-rt"), may_change=True,
        needs=("with channel_file and without channel_axes",
               lambda s: s.channel_file and not s.channel_axes))
    drop_missing: bool = option(
        False, bool, "Leaves out the file's draws and subcarriers that are zero or NaN.",
        needs=_FILE)
    time_step_ms: float | None = option(
        None, float, "The time between the file's snapshots.", 1e-4, 1e5,
        unset="one OFDM symbol", needs=_FILE)
    frequency_step_khz: float | None = option(
        None, float, "The spacing of the file's subcarriers.", 0.1, 12e3,
        unset="subcarrier_spacing_khz", needs=_FILE)
    port_order: str | None = option(
        None, str, "The order of the ports in your channels, with the fastest index first.",
        unset="the layout's, or row,column,polarization", may_change=True, needs=_OWN)
    transmitter: int | None = option(
        None, int, "The serving transmitter, counted from 0, if your channels have several.",
        may_change=True, needs=_OWN)

    ports: int | None = option(
        None, int, "The number of transmit antenna ports.", 2, MAX_PORTS, unset="8",
        section="Antennas")
    rx: int | None = option(None, int, "The number of receive antennas.", 1, MAX_RX, unset="2")
    panel_rows: int = option(
        UnsetInt(1), int, "The number of rows of the transmit panel. A channel model of your own "
        "sets it, unless you do.", 1, MAX_PORTS, idle=_why_no_panel)
    polarization: str = option(
        UnsetStr("dual"), str, "The polarisation of the transmit panel. A file's layout or a "
        "channel model sets it, unless you do, and near-field makes it single.",
        choices=("dual", "single"), idle=_why_no_panel)
    horizontal_spacing: float = option(
        0.5, float, "The distance between the panel's columns, in wavelengths.", 0.01, 100,
        idle=_on_rays_or_here("on one column"), slips=_METRES)
    vertical_spacing: float = option(
        0.5, float, "The distance between the panel's rows, in wavelengths.", 0.01, 100,
        idle=_on_rays_or_here("on one row"), slips=_METRES)
    pattern: str = option(
        "38.901", str, "The radiation pattern of a transmit element.", choices=("38.901", "omni"),
        idle=_HERE)
    uncalibrated: bool = option(
        False, bool, "Gives each port a random phase in each channel realisation.")

    resource_blocks: int | None = option(
        None, int, "The bandwidth, in resource blocks of 12 subcarriers.", 1, 275, unset="6",
        section="Resource grid", idle=_HERE)
    subcarrier_spacing_khz: int = option(
        30, int, "The subcarrier spacing, which also sets the length of a slot.",
        choices=(15, 30, 60, 120, 480, 960), idle=_HERE)
    subband_rbs: int | None = option(
        None, int, "The resource blocks that share a precoder. As in NR, subbands need a "
        "bandwidth of 24 resource blocks or more.", unset="wideband", choices=(4, 8, 16, 32))

    perfect_csi: bool = option(
        False, bool, "Gives the receiver the true channel in place of its estimates.",
        section="Measurement and feedback", idle="in gain without snr_db, which always has it")
    estimator: str = option(
        "ls", str, "The channel estimator for the CSI-RS and the data's pilots: least squares, or "
        "a Wiener filter.", choices=("ls", "wiener"), idle=_KNOWN)
    csi_snr_db: float | None = option(
        None, float, "The SNR of the CSI-RS, apart from that of the data and their pilots.",
        -60, 60, unset="that of the data",
        needs=("without perfect_csi", lambda s: not s.perfect_csi))
    csi_rs_density: int = option(
        1, int, "The CSI-RS resource elements for each port and resource block.",
        choices=(1, 2, 3, 4, 6, 12), idle=_KNOWN)
    csi_prediction: str = option(
        "none", str, "Whether the receiver reports on its last CSI-RS, or on the channel that a "
        "Wiener filter predicts for the slots that use the report.", choices=("none", "wiener"))
    csi_rs_period: int = option(
        5, int, "The slots between two CSI-RS, for prediction.", 1, 640,
        idle=lambda s: _AT_REST if s.kept_csi_rs > 1 else _NO_PREDICTION)
    csi_rs_history: int = option(
        8, int, "The number of past CSI-RS from which the channel is predicted.", 2, 64,
        idle=_NO_PREDICTION)
    feedback_delay: int = option(
        0, int, "The slots between the last CSI-RS and the data that use its report.", 0, 100_000,
        idle=_AT_REST)
    feedback_ber: float = option(
        0.0, float, "The bit error rate of the feedback link.", 0, 1,
        idle="where no scheme sends bits")
    report_period: int | None = option(
        None, int, "The slots between two reports. Tracking and report_ageing need it.", 1, 10_000,
        unset="a single report",
        idle="without report_ageing or a tracking scheme, as others forget the past")
    report_history: int = option(
        16, int, "The number of reports that are simulated before each slot of data.",
        1, MAX_RESTART, needs=_PERIOD, idle="beyond the longest restart of tracking")
    report_ageing: bool = option(
        False, bool, "Sends the data in a random slot of the report period, instead of its first.",
        needs=_PERIOD, idle=_AT_REST)
    power_limit: str = option(
        "total", str, "The transmit power constraint: on the total, on each antenna in each "
        "subband, a constant envelope (phase), or on each antenna's mean over the band.",
        choices=("total", "antenna", "phase", "band"), idle="where all schemes are equal-gain")

    users: int = option(
        1, int, "The number of users in a slot, who are served together (multi-user MIMO).", 1, 16,
        section="Several users")
    pairing: str = option(
        "greedy", str, "Which users are served: those who raise the predicted sum rate, or all.",
        choices=("greedy", "all"), idle=_ALONE)
    regularization: float | str = option(
        0.1, float, "The regularisation of zero forcing between users, which is never less than "
        "0.001. With best, it is tuned for each scheme and SNR.", 0, 1e6, words=("best",),
        idle=_ALONE)

    streams: int | None = option(
        None, int, "The number of streams of a user (the rank), or its maximum under link "
        "adaptation.", 1, 12,
        unset="1; under link adaptation 2", section="Data")
    modulation: str = option(
        "16qam", str, "The constellation.", choices=tuple(BITS_PER_SYMBOL),
        needs=_NO_MCS, idle=_NO_DATA)
    coderate: float = option(
        0.48, float, "The target rate of the LDPC code.", 0.2, 0.925,
        needs=_NO_MCS, idle=_in_gain_or("with uncoded"))
    uncoded: bool = option(
        False, bool, "Sends the data without a channel code. A block is then all bits of a slot.",
        idle=_NO_DATA, needs=("without predicted and link_adaptation", lambda s: not s.predicts))
    mcs: int | None = option(
        None, int, "The index of an NR modulation and coding scheme (MCS), in place of modulation "
        "and coderate.", 2, 28,
        idle=_NO_DATA, needs=("without uncoded and link_adaptation",
                              lambda s: s.study == "gain" or not (s.uncoded or s.link_adaptation)))
    mcs_table: int = option(
        2, int, "The MCS table of the PDSCH. Table 1 ends at 64QAM, and table 2 at 256QAM.",
        choices=(1, 2), idle=_in_gain_or("without mcs or link_adaptation"))
    control_symbols: int = option(
        0, int, "The OFDM symbols at the start of a slot that carry no data.", 0, 2, idle=_NO_DATA)
    harq: int = option(
        1, int, "The most transmissions of a block under HARQ, with the first included.", 1, 16,
        needs=("to compare without uncoded, as it sends further parity bits of a coded block",
               lambda s: s.study == "compare" and not s.uncoded))
    harq_delay: int = option(
        8, int, "The slots between two transmissions of a block.", 0, 1000,
        needs=("with harq of 2 or more", lambda s: s.harq > 1), idle=_AT_REST)
    predicted: bool = option(
        False, bool, "Predicts the block errors of mcs by a PHY abstraction, instead of decoding.",
        needs=("with mcs", lambda s: s.mcs is not None or s.link_adaptation),
        idle=_in_gain_or("with link_adaptation, which always predicts"))
    link_adaptation: bool = option(
        False, bool, "Chooses the rank and the MCS in each slot. Block errors are then predicted.",
        needs=("to compare", lambda s: s.study == "compare"))
    outer_loop: bool = option(
        False, bool, "Gives link adaptation the SINR margin that holds its BLER at 10%. With "
        "several users, it also tunes how readily the scheduler adds users and layers.",
        needs=("with link_adaptation", lambda s: s.link_adaptation))
    decoder: str | None = option(
        None, str, "The implementation of the receiver: compiled for the CPU, or Sionna's own.",
        unset="numba; on a GPU sionna",
        choices=("numba", "sionna"), idle=_in_gain_or("where errors are predicted"))

    slots: int | None = option(
        None, int, "Simulates exactly this many slots for each scheme and SNR.", 1,
        unset="until target_errors or max_slots", section="Run", may_change=True)
    target_errors: int = option(
        100, int, "The block errors after which a scheme and SNR is finished.", 1, may_change=True,
        idle=_in_gain_or("with slots or link_adaptation"))
    max_slots: int | None = option(
        None, int, "The slots after which a scheme and SNR is finished in any case.", 1,
        unset="1024; link adaptation 512; gain 4096", may_change=True, idle="with slots")
    batch_size: int | None = option(
        None, int, "The number of slots in a batch.", 1, 4096, unset="chosen to suit the grid")
    seed: int = option(0, int, "The seed of all random numbers.")

    title: str | None = option(
        None, str, "The title of the plots.", unset="a description of the scenario",
        may_change=True)
    out: str | None = option(
        None, str, "The folder for the results.",
        unset="none; on the command line, one under results/", may_change=True)
    scheduler: str | None = option(
        None, str, "The address of a Dask scheduler whose workers run the batches.",
        may_change=True)
    # fmt: on

    def __post_init__(self) -> None:
        for name, described in OPTIONS.items():
            value = getattr(self, name)
            value = DEFAULTS[name] if value is None else described.clean(name, value)
            object.__setattr__(self, name, value)
        if self.snr_db is not None:
            object.__setattr__(self, "snr_db", tuple(sorted(set(self.snr_db))))

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy of the scenario with some options changed.

        Parameters
        ----------
        **changes
            The new values, as keywords with the options' names. `None` restores a default.

        Returns
        -------
        scenario : :class:`Scenario`
            The changed copy.
        """
        return dataclasses.replace(self, **changes)

    @property
    def channel_files(self) -> Sequence[str]:
        """The files or folders in ``channel_file``, as a tuple that is empty if it is not set."""
        return (
            (self.channel_file,) if isinstance(self.channel_file, str) else self.channel_file or ()
        )

    @property
    def snr_points(self) -> Sequence[float | None]:
        """The SNRs in dB, or ``(None,)`` if ``snr_db`` is not set."""
        return self.snr_db or (None,)

    @property
    def slot_seconds(self) -> float:
        """The duration of a slot in seconds, which follows from the subcarrier spacing."""
        return 15e-3 / self.subcarrier_spacing_khz

    @property
    def report_ages(self) -> range:
        """The age in slots of each simulated report when the data are sent, the latest first."""
        # Only tracking reads the earlier reports. Where each has a single CSI-RS they are drawn
        # anyway, as they decide which snapshots of a file a stored run has used.
        schemes = (Scheme.parse(x) if isinstance(x, str) else x for x in self.schemes or ())
        has_earlier = self.kept_csi_rs == 1 or any(scheme.has_state for scheme in schemes)
        count = self.report_history if self.report_period and has_earlier else 1
        period = self.report_period or 1
        return range(self.feedback_delay, self.feedback_delay + period * count, period)

    @property
    def kept_csi_rs(self) -> int:
        """The number of CSI-RS on which a report may be based."""
        codecs = (x for x in self.schemes or () if isinstance(x, FeedbackCodec | Scheme))
        keeps = self.csi_prediction != "none" or any(codec.history for codec in codecs)
        return self.csi_rs_history if keeps else 1

    @property
    def waits(self) -> range:
        """The equally likely numbers of slots that ``report_ageing`` adds to the reports' ages."""
        return range(self.report_period if self.report_ageing and self.report_period else 1)

    @property
    def looks_back(self) -> bool:
        """Whether the receiver measures the channel before the slot of the data."""
        return self.report_ages[-1] + self.waits[-1] > 0 or self.kept_csi_rs > 1

    @property
    def spans_slots(self) -> bool:
        """Whether the channel is needed in other slots, for earlier reports or retransmissions."""
        return self.looks_back or (self.harq - 1) * self.harq_delay > 0

    @property
    def data_symbols(self) -> tuple[int, ...]:
        """The indices of the OFDM symbols in a slot that carry data."""
        return tuple(t for t in range(self.control_symbols, SYMBOLS) if t not in PILOT_SYMBOLS)

    @property
    def order_and_rate(self) -> tuple[int, float]:
        """The bits per symbol and the target code rate, unless link adaptation chooses them."""
        if self.mcs is None:
            return BITS_PER_SYMBOL[self.modulation], self.coderate
        return transport.order_and_rate(self.mcs_table, self.mcs)

    @property
    def rates_precoders(self) -> bool:
        """Whether each receiver also reports a channel quality indicator (CQI) for its precoder."""
        return self.link_adaptation or (self.users > 1 and self.pairing == "greedy")

    @property
    def tunes_regularization(self) -> bool:
        """Whether the regularisation is tuned for each scheme and SNR, on separate trial slots."""
        return self.users > 1 and self.regularization == "best"

    @property
    def predicts(self) -> bool:
        """Whether block errors are predicted by a physical-layer abstraction instead of decoded."""
        return self.study == "compare" and (self.link_adaptation or self.predicted)

    @property
    def decodes(self) -> bool:
        """Whether bits are sent and decoded."""
        return self.study == "compare" and not self.predicts

    @property
    def estimates(self) -> bool:
        """Whether the receiver has to estimate the channel."""
        has_noise = self.study == "compare" or (self.snr_db, self.csi_snr_db) != (None, None)
        return has_noise and not self.perfect_csi

    @property
    def known_density(self) -> int:
        """The number of subcarriers per resource block on which the receiver knows the channel."""
        return self.csi_rs_density if self.estimates else BLOCK


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in dataclasses.fields(Scenario)}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in dataclasses.fields(Scenario)}
