"""Options that contradict each other."""

from sionna_cp.checks import check_int
from sionna_cp.scenarios.scenario import DEFAULTS, FILE_OPTIONS, OWN_OPTIONS, TDL_CHANNELS, Scenario
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.transport import USABLE_MCS


def check_options(scenario: Scenario, own_channels: bool) -> None:
    """Refuse an option that needs another which is not set, or that another overrides."""
    s, compares = scenario, scenario.study == "compare"
    codes = compares and not (s.uncoded or s.link_adaptation)
    needs = {
        "channel": (not own_channels, "without channel_file or a channel model"),
        **dict.fromkeys(FILE_OPTIONS, (s.channel_file, "with channel_file")),
        **dict.fromkeys(OWN_OPTIONS, (own_channels, "with channel_file or a channel model")),
        "channel_layout": (
            s.channel_file and not s.channel_axes,
            "with channel_file and without channel_axes",
        ),
        "tx_correlation": (s.channel == "rayleigh", "to the rayleigh channel"),
        "rx_correlation": (s.channel == "rayleigh", "to the rayleigh channel"),
        "k_factor_db": (s.channel == "rician", "to the rician channel"),
        "antenna_correlation": (s.channel in TDL_CHANNELS, "to the tdl channels"),
        "steered_clusters": (s.channel in TDL_CHANNELS, "to the tdl channels"),
        "uncoded": (s.decodes or not compares, "without predicted and link_adaptation"),
        "mcs": (codes or not compares, "without uncoded and link_adaptation"),
        "modulation": (s.mcs is None and not s.link_adaptation, "without mcs and link_adaptation"),
        "coderate": (s.mcs is None and not s.link_adaptation, "without mcs and link_adaptation"),
        "predicted": (s.mcs is not None or s.link_adaptation, "with mcs"),
        "link_adaptation": (compares, "to compare"),
        "outer_loop": (s.link_adaptation, "with link_adaptation"),
        "report_history": (s.report_period, "with report_period"),
        "report_ageing": (s.report_period, "with report_period"),
        "harq": (
            s.decodes and not s.uncoded,
            "to compare with decoded blocks, so without uncoded, predicted and link_adaptation",
        ),
        "harq_delay": (s.harq > 1, "with harq of 2 or more"),
    }
    for name, (allowed, when) in needs.items():
        if not allowed and getattr(s, name) != DEFAULTS[name]:
            raise ValueError(f"{name} applies only {when}, got {name} = {getattr(s, name)!r}.")
    if s.users > 1:
        _check_users(s)
    if s.mcs is not None:
        usable = USABLE_MCS[s.mcs_table]
        check_int(f"mcs in table {s.mcs_table}", s.mcs, usable[0], usable[-1])
    for entry in s.schemes or ():
        if isinstance(entry, str):
            Scheme.parse(entry)


def _check_users(s: Scenario) -> None:
    unsupported = {
        "link_adaptation": s.link_adaptation,
        "predicted": s.predicted,
        "harq": s.harq > 1,
        "more than one stream": (s.streams or 1) > 1,
        "decoder = sionna": s.decoder == "sionna",
    }
    if name := next((name for name, is_set in unsupported.items() if is_set), None):
        raise ValueError(
            f"users = {s.users} is not supported with {name}. Each user has one stream, and one "
            "transmission at a fixed MCS, which the numba receiver decodes."
        )
    if s.study == "gain" and not s.snr_db:
        raise ValueError(
            f"gain with users = {s.users} needs snr_db, on which the sum rate depends. With "
            "perfect_csi as well, the receivers still know their channels."
        )
