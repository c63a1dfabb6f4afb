"""Options that were set, and that change nothing in this scenario."""

from sionna_cp.scenarios.scenario import DEFAULTS, FLAT_CHANNELS, Scenario
from sionna_cp.scenarios.schemes import OWN
from sionna_cp.scenarios.setup import Setup

#: The options that act, if at all, through a channel source.
CHANNEL_OPTIONS = (
    "sector_deg", "delay_spread_ns", "carrier_ghz", "speed_kmh", "tx_correlation", "rx_correlation",
    "k_factor_db", "normalize_draws", "panel_rows", "polarization", "horizontal_spacing",
    "vertical_spacing", "pattern", "resource_blocks", "subcarrier_spacing_khz", "feedback_delay",
    "antenna_correlation", "steered_clusters",
)  # fmt: skip
_LINK_OPTIONS = (
    "modulation", "coderate", "uncoded", "mcs", "mcs_table", "predicted", "decoder",
    "target_errors", "control_symbols",
)  # fmt: skip


def idle_options(asked: Scenario, setup: Setup, read: set[str]) -> list[str]:
    """Return a warning for each. `read` names the options that the channel source acts on."""
    idle = {**_idle_in_link(setup), **_idle_in_channel(setup, read)}
    return [
        f"{name} = {value} has no effect {idle[name]}."
        for name, value in vars(asked).items()
        if name in idle and value != DEFAULTS[name]
    ]


def _idle_in_channel(setup: Setup, read: set[str]) -> dict[str, str]:
    s = setup.scenario
    where = f"on {s.channel}" if s.channel else "on your own channels"
    follow_panel = any(scheme.follows_panel for scheme in setup.schemes)
    acts_elsewhere = {
        "panel_rows": follow_panel,
        "polarization": follow_panel,
        # A flat channel has one subcarrier only where the others would add nothing.
        "resource_blocks": s.estimates
        or s.study == "compare"
        or s.subband_rbs
        or not (s.channel or setup.subcarriers == 1),
        "subcarrier_spacing_khz": s.study == "compare",  # It sets the throughput.
    }
    idle = {
        name: where for name in CHANNEL_OPTIONS if name not in read and not acts_elsewhere.get(name)
    }
    if s.channel and not s.spans_slots and (s.study == "gain" or s.channel in FLAT_CHANNELS):
        idle["speed_kmh"] = "without feedback_delay, as the channel is then used at one instant"
    if "feedback_delay" not in read:
        idle |= dict.fromkeys(["report_ageing", "harq_delay"], "at a speed of 0")
    particular = {
        "carrier_ghz": f"{where} unless the channel changes in time",
        "feedback_delay": "at a speed of 0",
        "normalize_draws": f"{where}, whose draws always have unit power",
        "rx_correlation": "on one receive antenna",
    }
    if not setup.scenario.channel:
        del particular["carrier_ghz"]
        particular |= dict.fromkeys(
            ["panel_rows", "polarization"],
            "without port_order: the ports are used in the order in which they come, and no "
            "scheme here is built for a panel",
        )
    if "pattern" in read:
        particular |= {"horizontal_spacing": "on one column", "vertical_spacing": "on one row"}
    return idle | {name: reason for name, reason in particular.items() if name in idle}


def _idle_in_link(setup: Setup) -> dict[str, str]:
    s = setup.scenario
    idle = dict.fromkeys(_LINK_OPTIONS if s.study == "gain" else (), "in gain, which sends no data")
    codebooks = [scheme.codebook(setup.panel, setup.streams) for scheme in setup.schemes]
    longest = max((c.restart for c in codebooks if c and c.has_state), default=0)
    uneven = any(
        scheme.family in ("type2", "etype2", "mrt", "grassmannian", "table", OWN)
        or (scheme.family == "sum" and not dict(scheme.options).get("equal_gain"))
        for scheme in setup.schemes
    )
    conditions = {
        "coderate": (s.uncoded, "with uncoded"),
        "mcs_table": (s.mcs is None and not s.link_adaptation, "without mcs or link_adaptation"),
        "predicted": (s.link_adaptation, "with link_adaptation, which always predicts"),
        "decoder": (not s.decodes, "where errors are predicted"),
        "target_errors": (s.slots or s.link_adaptation, "with slots or link_adaptation"),
        "max_slots": (s.slots, "with slots"),
        "csi_rs_density": (not s.estimates, "where the receiver knows the channel"),
        "estimator": (not s.estimates, "where the receiver knows the channel"),
        "perfect_csi": (
            s.study == "gain" and not s.snr_db,
            "in gain without snr_db, which always has it",
        ),
        "pairing": (s.users == 1, "with one user"),
        "regularization": (s.users == 1, "with one user"),
        "feedback_ber": (
            not any(map(setup.feedback_bits, setup.schemes)),
            "where no scheme sends bits",
        ),
        "report_period": (
            not longest and not s.report_ageing,
            "without report_ageing or a tracking scheme, as others forget the past",
        ),
        "report_history": (
            s.report_history > max(longest, s.report_ageing),
            "beyond the longest restart of tracking",
        ),
        "power_limit": (not uneven and s.users == 1, "where all schemes are equal-gain"),
    }
    return {name: reason for name, (holds, reason) in conditions.items() if holds} | idle
