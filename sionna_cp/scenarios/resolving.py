"""Filling in what a scenario leaves open."""

import math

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
from sionna_cp.scenarios.conflicts import check_options
from sionna_cp.scenarios.families import Panel
from sionna_cp.scenarios.scenario import (
    FLAT_CHANNELS,
    RAY_CHANNELS,
    TDL_CHANNELS,
    URBAN_CHANNELS,
    URBAN_SECTOR_DEG,
    Scenario,
)
from sionna_cp.scenarios.scheme_checks import check_schemes, load_schemes
from sionna_cp.scenarios.schemes import OWN, Scheme
from sionna_cp.scenarios.setup import ChannelShape, Setup

_BATCH_ELEMENTS = 1 << 21
_MOST_RAY_BYTES = 4.5e9


def resolve(scenario: Scenario, given: ChannelShape | None = None) -> Setup:
    """Fill in and check `scenario`. `given` describes channels from a file or a model."""
    if given is None:
        scenario = scenario.replace(channel=scenario.channel or "cdl-b")
    if scenario.channel in URBAN_CHANNELS:
        scenario = scenario.replace(sector_deg=scenario.sector_deg or URBAN_SECTOR_DEG)
    check_options(scenario, own_channels=given is not None)
    ports = _agree("ports", scenario.ports, given.ports if given else None) or 8
    rx = _agree("rx", scenario.rx, given.rx if given else None) or 2
    panel = Panel.of(ports, scenario.panel_rows, scenario.polarization)
    needs_shape = scenario.channel in RAY_CHANNELS + TDL_CHANNELS or panel.rows > 1
    if needs_shape and ports % (panel.rows * panel.polarizations):
        raise ValueError(
            f"ports must be a multiple of {panel.rows * panel.polarizations} for panel_rows = "
            f"{panel.rows} and {scenario.polarization} polarization, got {ports}."
        )

    subcarriers = _count_subcarriers(scenario, given)
    width = BLOCK * scenario.subband_rbs if scenario.subband_rbs else subcarriers
    panel = panel._replace(subbands=Subbands(subcarriers, width).number)
    streams = scenario.streams or (min(2, rx) if scenario.link_adaptation else 1)
    check_int("streams", streams, 1, min(rx, ports), "min(rx, ports)")
    if scenario.study == "compare" and scenario.estimates and 0 < subcarriers % BLOCK < streams:
        raise ValueError(
            f"streams must be at most the {subcarriers % BLOCK} subcarriers of the last resource "
            f"block, so that each has a pilot, got {streams}. Drop those, or use perfect_csi."
        )
    symbols = (SYMBOLS if scenario.study == "compare" else 1) + len(scenario.report_ages) - 1
    elements = ports * rx * subcarriers * symbols * scenario.harq * scenario.users
    pairs = ports * rx * scenario.users
    batch_size = scenario.batch_size or _suitable_batch(scenario, elements, pairs)
    sizes = {"batch_size": batch_size, "users": scenario.users, "ports": ports, "rx": rx}
    _check_size(scenario, sizes, subcarriers, symbols)

    known = len(sounded_subcarriers(subcarriers, scenario.known_density)), rx
    schemes = load_schemes(scenario.schemes or _default_schemes(scenario, panel), panel, known)
    texts = [scheme if scheme.family == OWN else scheme.text for scheme in schemes]
    scenario = scenario.replace(
        ports=ports, rx=rx, streams=streams, batch_size=batch_size, schemes=texts
    )
    if subcarriers == BLOCK * DEFAULT_BLOCKS:
        scenario = scenario.replace(resource_blocks=DEFAULT_BLOCKS)
    if scenario.users > 1 and scenario.decodes:
        scenario = scenario.replace(decoder="numba")
    setup = Setup(scenario, panel, rx, subcarriers, streams, batch_size, schemes)
    if scenario.pairing == "all" and scenario.users > setup.most_served:
        limit = "ports" if setup.most_served == ports else "pilots of a resource block"
        raise ValueError(
            f"pairing = all can serve no more users than the {setup.most_served} {limit}, got "
            f"users = {scenario.users}. Use pairing = greedy, which chooses among them."
        )
    check_schemes(setup)
    return setup


def _agree(name: str, asked: int | None, found: int | None) -> int | None:
    if asked and found and asked != found:
        raise ValueError(f"{name} must be {found} to fit the given channels, got {asked}.")
    return found or asked


def _count_subcarriers(scenario: Scenario, given: ChannelShape | None) -> int:
    flat = given.subcarriers == 1 if given else scenario.channel in FLAT_CHANNELS
    count = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
    if given and not flat:
        count = given.subcarriers
        _agree("resource_blocks", scenario.resource_blocks, math.ceil(count / BLOCK))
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
    elif flat and scenario.study == "gain" and not scenario.estimates:
        return 1
    return count


def _check_size(scenario: Scenario, sizes: dict[str, int], subcarriers: int, symbols: int) -> None:
    """Refuse a batch whose channels, or the rays behind them, would not fit in memory."""
    instants = (
        "symbols (with one for each of report_history)" if scenario.report_period else "symbols"
    )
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
        # Measured: the rays of each pair of antennas, their sums, and each ray's Doppler phase.
        each = 7000 * pairs + count * (800 * pairs + 5500)
        if (needed := sizes["batch_size"] * sizes["users"] * each) > _MOST_RAY_BYTES:
            raise ValueError(
                f"The rays of a batch on {scenario.channel} must fit in {_MOST_RAY_BYTES / 1e9:g} "
                f"GB, but would take about {needed / 1e9:.1f} GB for {listed(sizes | in_time)}. "
                "Reduce one of them, or leave batch_size unset."
            )


def _suitable_batch(scenario: Scenario, elements: int, antenna_pairs: int) -> int:
    if scenario.channel in RAY_CHANNELS:
        elements = max(elements, 1024 * antenna_pairs)  # These hold some 500 rays a pair.
    # Threads share a batch by its slots, and several users soon fill one.
    least = 2 if scenario.users > 1 and elements <= 4 * _BATCH_ELEMENTS else 1
    return max(least, min(64 if scenario.study == "compare" else 512, _BATCH_ELEMENTS // elements))


def _default_schemes(scenario: Scenario, panel: Panel) -> list[str]:
    baseline = "type1" if panel.defaults_to_type1 else "dft:oversampling=4"
    beams = Scheme.parse(baseline).codebook(panel, 1)
    assert beams is not None
    budgets = (beams.num_bits, 14) if scenario.study == "compare" else (4, 7, 11, 14, 18)
    degrees = sorted({match_bits("cp", panel.ports, bits).num_digits for bits in budgets})
    return [baseline, *(f"cp:k={k}" for k in degrees), "egt"]
