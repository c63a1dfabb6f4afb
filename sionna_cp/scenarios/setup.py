"""A scenario with nothing left open, checked as a whole. This needs no TensorFlow."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.budget import match_bits
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.scenarios.conflicts import check_options
from sionna_cp.scenarios.families import Panel
from sionna_cp.scenarios.scenario import (
    FLAT_CHANNELS,
    RAY_CHANNELS,
    URBAN_CHANNELS,
    Scenario,
)
from sionna_cp.scenarios.schemes import OWN, Scheme
from sionna_cp.search.method import Method
from sionna_cp.search.plan import plan_search

BLOCK = 12
SYMBOLS = 14
PILOT_SYMBOLS = (2, 11)
DATA_SYMBOLS = [symbol for symbol in range(SYMBOLS) if symbol not in PILOT_SYMBOLS]
MAX_SLOT_ELEMENTS = 1 << 26
DEFAULT_BLOCKS = 6
#: Batches from this number on serve trials, and are never counted.
TRIAL_BATCH = 1 << 31
#: The sector in which Sionna drops its users.
URBAN_SECTOR_DEG = 120.0
_BATCH_ELEMENTS = 1 << 21


class ChannelShape(NamedTuple):
    """The size of the user's own channels. One subcarrier means a flat channel."""

    rx: int
    ports: int
    subcarriers: int


@dataclasses.dataclass(frozen=True)
class Setup:
    """What a simulation is built from."""

    #: With every option that was None filled in, except the SNR points and the slots.
    scenario: Scenario
    panel: Panel
    rx: int
    subcarriers: int
    streams: int
    batch_size: int
    schemes: tuple[Scheme, ...]

    @property
    def subband_size(self) -> int | None:
        return BLOCK * self.scenario.subband_rbs if self.scenario.subband_rbs else None

    @property
    def num_subbands(self) -> int:
        return math.ceil(self.subcarriers / (self.subband_size or self.subcarriers))

    def subband_of(self, count: int) -> np.ndarray:
        """Return each subcarrier's precoder, of `count`: one a subband, or one for each half."""
        return np.arange(self.subcarriers) // self.precoder_width(count)

    def precoder_width(self, count: int) -> int:
        """Return the subcarriers that share one of `count` precoders."""
        return (self.subband_size or self.subcarriers) // (1 if count == self.num_subbands else 2)

    def num_precoders(self, codebook: Codebook) -> int:
        """Return how many precoders a report of `codebook` names."""
        return math.ceil(
            self.subcarriers
            * codebook.precoders_per_subband
            / (self.subband_size or self.subcarriers)
        )

    @property
    def ranks(self) -> range:
        """The numbers of streams that a slot may have."""
        return range(1 if self.scenario.link_adaptation else self.streams, self.streams + 1)

    @property
    def data_elements(self) -> int:
        """The resource elements of a slot that carry data."""
        return self.subcarriers * len(DATA_SYMBOLS)

    def feedback_bits(self, scheme: Scheme) -> int | None:
        """Return the bits of the largest report at any rank, or None for unquantised feedback."""
        sizes = [
            rank // codebook.rank * codebook.report_bits(self.num_precoders(codebook))
            for rank in self.ranks
            if (codebook := scheme.codebook(self.panel, rank))
        ]
        return max(sizes, default=0 if scheme.family == "random" else None)

    def search(self, scheme: Scheme, codebook: Codebook, rank: int) -> Method:
        """Return how a scheme's codebook would be searched, or refuse."""
        shape = (self.num_precoders(codebook), self.subcarriers, self.rx, self.panel.ports)
        return plan_search(codebook, shape, scheme.search_options(rank))

    def cautions(self) -> list[str]:
        """Return a warning for each scheme that is known to do less than a like one could."""
        found = [
            self.search(scheme, codebook, self.streams).caution
            for scheme in self.schemes
            if (codebook := scheme.codebook(self.panel, self.streams))
        ]
        beams = [dict(scheme.options) for scheme in self.schemes if scheme.family == "dft"]
        if self.panel.rows > 1 and beams and not any("rows" in options for options in beams):
            found.append(
                "dft steers along the port number, a weak baseline on a panel of several rows. "
                f"For beams in two dimensions, use dft:oversampling=4,rows={self.panel.rows}."
            )
        return list(dict.fromkeys(filter(None, found)))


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
    needs_shape = scenario.channel in RAY_CHANNELS or panel.rows > 1
    if needs_shape and ports % (panel.rows * panel.polarizations):
        raise ValueError(
            f"ports must be a multiple of {panel.rows * panel.polarizations} for panel_rows = "
            f"{panel.rows} and {scenario.polarization} polarization, got {ports}."
        )

    subcarriers = _count_subcarriers(scenario, given)
    streams = scenario.streams or (min(2, rx) if scenario.link_adaptation else 1)
    check_int("streams", streams, 1, min(rx, ports), "min(rx, ports)")
    if scenario.study == "compare" and scenario.estimates and 0 < subcarriers % BLOCK < streams:
        raise ValueError(
            f"streams must be at most the {subcarriers % BLOCK} subcarriers of the last resource "
            f"block, so that each has a pilot, got {streams}. Drop those, or use perfect_csi."
        )
    symbols = (SYMBOLS if scenario.study == "compare" else 1) + len(scenario.report_ages) - 1
    elements = ports * rx * subcarriers * symbols
    batch_size = scenario.batch_size or _suitable_batch(scenario, elements, ports * rx)
    if batch_size * elements > MAX_SLOT_ELEMENTS:
        raise ValueError(
            f"batch_size x ports x rx x subcarriers x symbols must be at most "
            f"{MAX_SLOT_ELEMENTS:,}, got {batch_size * elements:,}. Reduce one of them."
        )

    schemes = _load_schemes(scenario.schemes or _default_schemes(scenario, panel), panel)
    texts = [scheme if scheme.family == OWN else scheme.text for scheme in schemes]
    scenario = scenario.replace(
        ports=ports, rx=rx, streams=streams, batch_size=batch_size, schemes=texts
    )
    if subcarriers == BLOCK * DEFAULT_BLOCKS:
        scenario = scenario.replace(resource_blocks=DEFAULT_BLOCKS)
    setup = Setup(scenario, panel, rx, subcarriers, streams, batch_size, schemes)
    _check_schemes(setup)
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
    if scenario.subband_rbs:
        if blocks < 24:
            raise ValueError(f"subband_rbs needs resource_blocks of 24 or more, got {blocks}.")
        smaller = 4 if blocks <= 72 else 8 if blocks <= 144 else 16
        if scenario.subband_rbs not in (smaller, 2 * smaller):
            raise ValueError(
                f"subband_rbs must be {smaller} or {2 * smaller} for {blocks} resource blocks, "
                f"as in NR, got {scenario.subband_rbs}."
            )
    elif flat and scenario.study == "gain" and not scenario.estimates:
        return 1
    return count


def _suitable_batch(scenario: Scenario, elements: int, antenna_pairs: int) -> int:
    if scenario.channel in RAY_CHANNELS:
        elements = max(elements, 1024 * antenna_pairs)  # These hold some 500 rays a pair.
    return max(1, min(64 if scenario.study == "compare" else 512, _BATCH_ELEMENTS // elements))


def _default_schemes(scenario: Scenario, panel: Panel) -> list[str]:
    baseline = "type1" if panel.has_type1 else "dft:oversampling=4"
    beams = Scheme.parse(baseline).codebook(panel, 1)
    assert beams is not None
    budgets = (beams.num_bits, 14) if scenario.study == "compare" else (4, 7, 11, 14, 18)
    degrees = sorted({match_bits("cp", panel.ports, bits).num_digits for bits in budgets})
    return [baseline, *(f"cp:k={k}" for k in degrees), "egt"]


def _load_schemes(entries: Sequence[Any], panel: Panel) -> tuple[Scheme, ...]:
    schemes: list[Scheme] = []
    for scheme in map(Scheme.of, entries):
        with _blaming(scheme):
            scheme = scheme.loaded(panel)
        for twin in (other for other in schemes if other.identity == scheme.identity):
            again = "twice" if twin.text == scheme.text else f"twice, once as {twin.text!r}"
            raise ValueError(f"schemes must differ, got {scheme.text!r} {again}.")
        if scheme.text in (other.text for other in schemes):  # Two objects of one class.
            name = f"{scheme.text} #{len(schemes) + 1}"
            scheme = dataclasses.replace(scheme, text=name, label=name)
        schemes.append(scheme)
    return tuple(schemes)


def _check_schemes(setup: Setup) -> None:
    ports = setup.panel.ports
    for scheme in setup.schemes:
        with _blaming(scheme):
            for rank in setup.ranks:
                codebook = scheme.codebook(setup.panel, rank)
                if codebook is None:
                    continue
                if codebook.num_ant != ports:
                    raise ValueError(f"num_ant must equal ports = {ports}, got {codebook.num_ant}.")
                _check_needs(codebook, setup, rank)
                setup.search(scheme, codebook, rank)


def _check_needs(codebook: Codebook, setup: Setup, rank: int) -> None:
    scenario = setup.scenario
    if scenario.link_adaptation and codebook.rank not in (1, rank):
        raise ValueError(
            f"link_adaptation tries every rank, but the codebook has only rank {codebook.rank}. "
            "Give one of rank 1, or a fixed mcs and streams."
        )
    if isinstance(codebook, EType2Codebook) and not scenario.subband_rbs:
        fix = "Set subband_rbs and resource_blocks, as in 4 and 52."
        if scenario.channel_file and setup.subcarriers > 1:
            fix = (
                f"The file gives {setup.subcarriers / BLOCK:g}. If that is enough, set subband_rbs."
            )
        raise ValueError(
            "eType-II has no wideband report, and needs 24 resource blocks or more (TS 38.214, "
            f"5.2.1.4). {fix}"
        )
    if isinstance(codebook, TrackingCodebook):
        if not scenario.report_period:
            raise ValueError("Tracking builds on earlier reports. Set report_period, as in 10.")
        name = "restart, as in tracking:bits=6,restart=4,"
        check_int(name, codebook.restart, 1, scenario.report_history, "report_history")


@contextlib.contextmanager
def _blaming(scheme: Scheme) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Scheme {scheme.text!r}: {error}") from None
