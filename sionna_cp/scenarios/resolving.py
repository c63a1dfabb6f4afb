"""Turns a scenario into a setup, by filling in its defaults and building each stage's config."""

import math
from typing import Any

from sionna_cp.backend import batch_scale
from sionna_cp.checks import check_int
from sionna_cp.codebooks.theory.budget import match_bits
from sionna_cp.grid import (
    BLOCK,
    DEFAULT_BLOCKS,
    MAX_SLOT_ELEMENTS,
    SYMBOLS,
    Subbands,
    sounded_subcarriers,
    subband_sizes,
)
from sionna_cp.options import Unset
from sionna_cp.scenarios.channel_config import (
    ChannelShape,
    Motion,
    channel_stage,
    distances_of,
    panel_of,
    timing_of,
)
from sionna_cp.scenarios.link_config import (
    Grid,
    JudgeConfig,
    MeasureConfig,
    ReportConfig,
    ScheduleConfig,
    Stages,
    Stopping,
    Values,
)
from sionna_cp.scenarios.rules import Watched, check_options, doubtful_units
from sionna_cp.scenarios.scenario import (
    DEFAULTS,
    FLAT_CHANNELS,
    NEAR_FIELD,
    RAY_CHANNELS,
    TDL_CHANNELS,
    URBAN_CHANNELS,
    URBAN_SECTOR_DEG,
    Scenario,
)
from sionna_cp.scenarios.scheme_checks import build_schemes, load_schemes
from sionna_cp.scenarios.setup import Setup
from sionna_cp.schemes.families import OWN
from sionna_cp.schemes.feedback import Panel, Setting
from sionna_cp.schemes.scheme import Scheme

_BATCH_ELEMENTS = 1 << 21
_MOST_RAY_BYTES = 4.5e9
_DISTANCES_M = (3, 30)
# A report period of more slots than this is predicted at this many instants.
_PREDICTED_INSTANTS = 8
# The largest Doppler shift that prediction is trusted with, in cycles for each CSI-RS period.
# Shifts alias above 0.5, and the fitted spectrum already spills over that edge before.
_UNALIASED_CYCLES = 0.4


def resolve(scenario: Scenario, given: ChannelShape | None = None) -> Setup:
    """Fill in and check `scenario`. `given` describes channels from a file or a model."""
    if given is None:
        scenario = scenario.replace(channel=scenario.channel or "cdl-b")
    if scenario.channel in (*URBAN_CHANNELS, NEAR_FIELD):
        scenario = scenario.replace(sector_deg=scenario.sector_deg or URBAN_SECTOR_DEG)
    if scenario.channel == NEAR_FIELD:
        scenario = scenario.replace(distance_m=scenario.distance_m or _DISTANCES_M)
        if isinstance(scenario.polarization, Unset):
            scenario = scenario.replace(polarization="single")
    check_options(scenario, own_channels=given is not None)
    s = Watched(scenario)

    panel = _panel(s, given)
    rx = _matching_size("rx", s.rx, given.rx if given else None) or 2
    subcarriers = _count_subcarriers(s, given)
    sounded = tuple(sounded_subcarriers(subcarriers, s.known_density))
    estimator = s.estimator if s.estimates else None
    band = Subbands(subcarriers, BLOCK * (s.subband_rbs or 0) or subcarriers)
    known = Subbands(len(sounded), s.known_density * (s.subband_rbs or 0) or len(sounded))
    grid = Grid(band, rx, s.data_symbols if s.study == "compare" else (), estimator)
    ranks = _ranks(s, grid, panel.ports)
    batch_size = _batch_size(scenario, grid, panel.ports)

    predicted = min(len(scenario.waits), _PREDICTED_INSTANTS) if s.csi_prediction != "none" else 0
    sizes = ranks, rx, band, known, scenario.kept_csi_rs, predicted
    schemes = load_schemes(
        s.schemes or _default_schemes(s, panel), Setting(panel, ranks[0], *sizes)
    )
    settings = tuple(
        Setting(panel, rank, *sizes, *_statistics(scenario, schemes)) for rank in ranks
    )
    schedule = _schedule(s, grid, panel.ports, ranks, batch_size, schemes)
    feedbacks, cautions = build_schemes(schemes, settings, grid, scenario)
    ends = [feedback for ranked in feedbacks.values() for feedback in ranked]
    restart = max(feedback.restart for feedback in ends)
    channel, motion = channel_stage(s, rx, panel.ports, subcarriers, given, restart)
    measure = MeasureConfig(panel.ports, sounded, estimator, channel.timing.history)
    error_rate = s.feedback_ber if any(feedback.num_bits for feedback in ends) else 0.0
    identities = tuple(scheme.known_as for scheme in schemes)
    report = ReportConfig(schemes, identities, settings)
    stages = Stages(channel, measure, report, schedule, JudgeConfig.of(s, grid, ranks))
    alpha = s.regularization if s.users > 1 else "best"
    alpha = DEFAULTS["regularization"] if isinstance(alpha, str) else alpha
    csi_no = None if s.csi_snr_db is None else 10 ** (-s.csi_snr_db / 10)
    values, stopping = Values(s.seed, motion, error_rate, alpha, csi_no), Stopping.of(s)

    # These options act outside the configs, on the schemes, the user's channels or the throughput.
    if any(scheme.follows_panel for scheme in schemes) or (given and given.orders_ports):
        s.taken.update(("panel_rows", "polarization"))
    if scenario.channel == NEAR_FIELD:  # It has a warning of its own.
        s.taken.add("polarization")
    if grid.data_symbols or (given and given.has_units):
        s.taken.add("subcarrier_spacing_khz")
    filled = scenario.replace(
        ports=panel.ports,
        rx=rx,
        streams=ranks[-1],
        batch_size=batch_size,
        schemes=[scheme if scheme.family == OWN else scheme.text for scheme in schemes],
        resource_blocks=(
            DEFAULT_BLOCKS if subcarriers == BLOCK * DEFAULT_BLOCKS else scenario.resource_blocks
        ),
        decoder=stages.judge.decoder or scenario.decoder,
    )
    warnings = (*doubtful_units(scenario), *cautions, *_channel_warnings(scenario, motion))
    return Setup(filled, stages, values, stopping, frozenset(s.taken), feedbacks, warnings)


def _panel(s: Watched, given: ChannelShape | None) -> Panel:
    ports = _matching_size("ports", s.ports, given.ports if given else None) or 8
    panel = panel_of(s.plain, ports)
    needs_shape = s.channel in RAY_CHANNELS + TDL_CHANNELS or panel.rows > 1
    if needs_shape and ports % (panel.rows * panel.polarizations):
        raise ValueError(
            f"ports must be a multiple of {panel.rows * panel.polarizations} for panel_rows = "
            f"{panel.rows} and {s.polarization} polarization, got {ports}."
        )
    return panel


def _statistics(s: Scenario, schemes: tuple[Scheme, ...]) -> tuple[float | None, Any]:
    """Return the last two fields of a `Setting`. They split the caches, so are set only if used."""
    if not any(scheme.traits.uses_statistics for scheme in schemes):
        return None, None
    correlation = s.tx_correlation if s.channel == "rayleigh" else None
    return correlation, distances_of(s) if s.channel == NEAR_FIELD else None


def _ranks(s: Scenario, grid: Grid, ports: int) -> range:
    """Return the numbers of streams that a user may have."""
    streams = s.streams or (min(2, grid.rx) if s.link_adaptation else 1)
    check_int("streams", streams, 1, min(grid.rx, ports), "min(rx, ports)")
    if grid.has_pilots and 0 < (last := grid.subcarriers % BLOCK) < streams:
        raise ValueError(
            f"streams must be at most the {last} subcarriers of the last resource block, so that "
            f"each has a pilot, got {streams}. Drop those subcarriers, or use perfect_csi."
        )
    return range(1 if s.link_adaptation else streams, streams + 1)


def _schedule(
    s: Watched, grid: Grid, ports: int, ranks: range, batch_size: int, schemes: tuple[Scheme, ...]
) -> ScheduleConfig:
    # Each layer needs a port, and a pilot in each resource block.
    pilots = (grid.subcarriers % BLOCK or BLOCK) if grid.has_pilots else ports
    users, most = s.users, min(s.users * ranks[-1], ports, pilots)
    is_greedy = users > 1 and s.pairing == "greedy"
    if users * ranks[0] > most and not is_greedy:
        limit = "ports" if most == ports else "pilots of a resource block"
        served, each = ("users", "") if ranks[0] == 1 else ("layers", f" with {ranks[0]} streams")
        raise ValueError(
            f"pairing = all can serve no more {served} than the {most} {limit}, got "
            f"users = {users}{each}. Use pairing = greedy, which chooses among them."
        )
    may_exceed = users > 1 or not all(scheme.is_equal_gain for scheme in schemes)
    limit = s.only_if(may_exceed).power_limit
    adapts, needs_cqi = s.link_adaptation, s.rates_precoders
    return ScheduleConfig(batch_size, users, most, is_greedy, limit, adapts, needs_cqi)


def _channel_warnings(s: Scenario, motion: Motion) -> list[str]:
    found = []
    cycles_per_slot = motion.doppler_hz * motion.slot_seconds
    if s.csi_prediction != "none" and cycles_per_slot * s.csi_rs_period > _UNALIASED_CYCLES:
        longest = int(_UNALIASED_CYCLES / cycles_per_slot)
        alias = "alias" if cycles_per_slot * s.csi_rs_period > 0.5 else "come close to aliasing"
        found.append(
            f"The CSI-RS are too far apart for Doppler shifts of up to {motion.doppler_hz:.0f} Hz, "
            f"which {alias}. Prediction can then be worse than holding the last estimate."
            + f" Set csi_rs_period to {longest} or less."
            * (longest > 0)
        )
    if s.channel == NEAR_FIELD and s.polarization == "dual":
        found.append(
            "near-field has one polarisation, so schemes that follow the panel treat the two "
            "halves of its line as two polarisations. That makes them weak baselines."
        )
    if s.channel in URBAN_CHANNELS and not 0.5 <= s.carrier_ghz <= 100:
        found.append(f"carrier_ghz = {s.carrier_ghz:g} is outside TR 38.901's range, 0.5 to 100.")
    if s.channel in TDL_CHANNELS:
        is_spread, remedy = s.steered_clusters or s.antenna_correlation == "low", "steered_clusters"
    else:
        is_spread = bool(s.sector_deg) or s.channel in (None, "rayleigh")
        remedy = "sector_deg, for example to 120"
    if s.users > 1 and not is_spread:
        found.append(
            "All users lie in one direction, where zero forcing can hardly tell them apart. "
            f"Set {remedy}."
        )
    return found


def _matching_size(name: str, asked: int | None, found: int | None) -> int | None:
    """Return the size that the channels or the scenario give, and raise if they disagree."""
    if asked and found and asked != found:
        raise ValueError(f"{name} must be {found} to fit the given channels, got {asked}.")
    return found or asked


def _count_subcarriers(scenario: Scenario, given: ChannelShape | None) -> int:
    flat = given.subcarriers == 1 if given else scenario.channel in FLAT_CHANNELS
    is_enough = flat and scenario.study == "gain" and not scenario.estimates
    if is_enough and not scenario.subband_rbs:
        return 1  # All subcarriers would give the same gain.
    count = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
    if given and not flat:
        count = given.subcarriers
        _matching_size("resource_blocks", scenario.resource_blocks, math.ceil(count / BLOCK))
    blocks = math.ceil(count / BLOCK)
    if given and given.has_subbands:
        return count
    if scenario.subband_rbs:
        if not subband_sizes(blocks):
            raise ValueError(f"subband_rbs needs resource_blocks of 24 or more, got {blocks}.")
        smaller, larger = subband_sizes(blocks)
        if scenario.subband_rbs not in (smaller, larger):
            raise ValueError(
                f"subband_rbs must be {smaller} or {larger} for {blocks} resource blocks, "
                f"as in NR, got {scenario.subband_rbs}."
            )
    return count


def _batch_size(s: Scenario, grid: Grid, ports: int) -> int:
    data, pairs = SYMBOLS if grid.data_symbols else 1, ports * grid.rx * s.users
    each, symbols = pairs * grid.subcarriers * s.harq, data + timing_of(s, False)[0].measured - 1
    # The past CSI-RS count only where memory runs short, so that a run has the same batches, and
    # so the same channels, with and without prediction.
    held = data + (s.report_history - 1 if s.report_period else 0)
    size = s.batch_size or _default_batch_size(s, each * max(held, symbols // 16), pairs)
    sizes = {"batch_size": size, "users": s.users, "ports": ports, "rx": grid.rx}
    _check_size(s, sizes, grid.subcarriers, symbols)
    return size


def _check_size(scenario: Scenario, sizes: dict[str, int], subcarriers: int, symbols: int) -> None:
    """Refuse a batch whose channels, or the rays behind them, would not fit in memory."""
    counted = ["report_history"] * (len(scenario.report_ages) > 1)
    counted += ["csi_rs_history"] * (scenario.kept_csi_rs > 1)
    instants = f"symbols (with one for each of {' and '.join(counted)})" if counted else "symbols"
    in_time = {instants: symbols, "harq": scenario.harq}

    def listed(factors: dict[str, int]) -> str:
        shown = {name: x for name, x in factors.items() if x > 1 or name == "batch_size"}
        return f"{' x '.join(shown)} = {' x '.join(map(str, shown.values()))}"

    factors = {**sizes, "subcarriers": subcarriers, **in_time}
    if (elements := math.prod(factors.values())) > MAX_SLOT_ELEMENTS:
        raise ValueError(
            f"A batch must have at most {MAX_SLOT_ELEMENTS:,} channel values, got {elements:,}: "
            f"{listed(factors)}. Reduce one of them."
        )
    if scenario.channel in RAY_CHANNELS:
        pairs, count = sizes["ports"] * sizes["rx"], symbols * scenario.harq
        # These measured byte counts cover each antenna pair's rays, their sums and their Doppler
        # phases.
        each = 7000 * pairs + count * (800 * pairs + 5500)
        if (needed := sizes["batch_size"] * sizes["users"] * each) > _MOST_RAY_BYTES:
            raise ValueError(
                f"The rays of a batch on {scenario.channel} must fit in {_MOST_RAY_BYTES / 1e9:g} "
                f"GB, but would take about {needed / 1e9:.1f} GB for {listed(sizes | in_time)}. "
                "Reduce one of them, or leave batch_size unset."
            )


def _default_batch_size(scenario: Scenario, elements: int, antenna_pairs: int) -> int:
    if scenario.channel in RAY_CHANNELS:
        elements = max(elements, 1024 * antenna_pairs)  # Each pair has about 500 rays.
    # Threads divide a batch by slots, so keep two slots even if several users fill the budget.
    least = 2 if scenario.users > 1 and elements <= 4 * _BATCH_ELEMENTS else 1
    fitting = batch_scale() * _BATCH_ELEMENTS // elements
    return max(least, min(64 if scenario.study == "compare" else 512, fitting))


def _default_schemes(scenario: Scenario, panel: Panel) -> list[str]:
    baseline = "type1" if panel.defaults_to_type1 else "dft:oversampling=4"
    if scenario.channel == NEAR_FIELD:
        bits = (16 * panel.ports - 1).bit_length()
        return ["dft:oversampling=16", f"polar:bits={bits}", f"chirp:bits={bits}", "egt"]
    beam_bits = Scheme.parse(baseline).feedback(Setting(panel)).num_bits or 0
    budgets = (beam_bits, 14) if scenario.study == "compare" else (4, 7, 11, 14, 18)
    degrees = sorted({match_bits("cp", panel.ports, bits).num_digits for bits in budgets})
    return [baseline, *(f"cp:k={k}" for k in degrees), "egt"]
