"""The configs of the link's stages: measure, report, schedule and judge.

A config holds what shapes its stage's program, and is the key under which that is cached. The
run-time values are apart, in `Values`. Each `of` reads an option only where it acts, which is how
an idle option is found.
"""

import math
from typing import NamedTuple

from sionna_cp import transport
from sionna_cp.codebooks.identity import Identity
from sionna_cp.grid import BLOCK, Subbands, sounded_subcarriers
from sionna_cp.scenarios.channel_config import ChannelConfig, Motion
from sionna_cp.scenarios.rules import Watched
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL
from sionna_cp.schemes.feedback import Setting
from sionna_cp.schemes.scheme import Scheme
from sionna_cp.transport import Format


class MeasureConfig(NamedTuple):
    """How the receiver gets its CSI."""

    ports: int
    #: The subcarriers on which it knows the channel.
    sounded: tuple[int, ...]
    #: "ls" or "wiener". None is perfect CSI.
    estimator: str | None

    @staticmethod
    def of(s: Watched, ports: int, subcarriers: int) -> "MeasureConfig":
        sounded = tuple(sounded_subcarriers(subcarriers, s.known_density))
        return MeasureConfig(ports, sounded, s.estimator if s.estimates else None)


class ReportConfig(NamedTuple):
    """The schemes, and what they are built for."""

    schemes: tuple[Scheme, ...]
    #: Equal schemes may be objects of different classes, which these tell apart.
    identities: tuple[Identity | None, ...]
    #: One for each rank, the lowest first.
    settings: tuple[Setting, ...]
    has_bit_errors: bool


class ScheduleConfig(NamedTuple):
    """How the transmitter turns reports into precoders, ranks and MCSs."""

    batch_size: int
    #: The users of a slot, and the most that it can serve.
    group: int
    most_served: int
    is_greedy: bool
    power_limit: str
    #: Whether it chooses among the `formats` of the judge.
    adapts: bool
    needs_cqi: bool


class Grid(NamedTuple):
    """A slot as its receiver sees it."""

    subbands: Subbands
    rx: int
    #: The symbols that carry data. There are none in a study of the gain.
    data_symbols: tuple[int, ...]
    #: Of the data's channel, as in `MeasureConfig`.
    estimator: str | None

    @property
    def subcarriers(self) -> int:
        return self.subbands.subcarriers

    @property
    def data_elements(self) -> int:
        return self.subcarriers * len(self.data_symbols)

    @property
    def has_pilots(self) -> bool:
        """Whether the receiver estimates the data's channel."""
        return bool(self.data_symbols and self.estimator)


class BlockConfig(NamedTuple):
    """A user's transport block, and the noise that it meets."""

    subcarriers: int
    rx: int
    data_symbols: tuple[int, ...]
    streams: int
    #: The bits of a symbol, and the target code rate. None is uncoded.
    order: int
    rate: float | None
    attempts: int
    #: See `transport.buffer_limit`. None without HARQ.
    buffer_limit: int | None

    @staticmethod
    def of(s: Watched, grid: Grid, streams: int) -> "BlockConfig":
        order, rate = (BITS_PER_SYMBOL[s.modulation], None) if s.uncoded else s.order_and_rate
        limit = None
        if s.harq > 1:
            top_order = 6 if s.mcs is not None and s.mcs_table == 1 else 8
            blocks = math.ceil(grid.subcarriers / BLOCK)
            limit = transport.buffer_limit(blocks, max(streams, min(grid.rx, 4)), top_order)
        sizes = grid.subcarriers, grid.rx, grid.data_symbols, streams
        return BlockConfig(*sizes, order, rate, s.harq, limit)

    @property
    def coded_bits(self) -> int:
        return self.order * self.streams * self.subcarriers * len(self.data_symbols)


class JudgeConfig(NamedTuple):
    """What is sent. With neither a block nor formats, only gains and rates are measured."""

    grid: Grid
    ranks: range
    #: What is decoded, and by which receiver: "numba", "sionna", or None to suit the machine.
    block: BlockConfig | None = None
    decoder: str | None = None
    #: Or what the PHY abstraction predicts the errors of, by rank and then by MCS.
    formats: tuple[Format, ...] = ()

    @staticmethod
    def of(s: Watched, grid: Grid, ranks: range) -> "JudgeConfig":
        if s.decodes:
            decoder = s.decoder or ("numba" if s.users > 1 else None)
            return JudgeConfig(grid, ranks, BlockConfig.of(s, grid, ranks[-1]), decoder)
        if not s.predicts:
            return JudgeConfig(grid, ranks)
        offered = [s.mcs] if s.mcs else transport.USABLE_MCS[s.mcs_table]
        formats = [Format.of(r, s.mcs_table, m, grid.data_elements) for r in ranks for m in offered]
        return JudgeConfig(grid, ranks, formats=tuple(formats))


class Stages(NamedTuple):
    """All that shapes a simulator. Scenarios that agree in it share one."""

    channel: ChannelConfig
    measure: MeasureConfig
    report: ReportConfig
    schedule: ScheduleConfig
    judge: JudgeConfig

    @property
    def draws(self) -> int:
        """The channels of a batch. The users of a slot follow each other."""
        return self.schedule.batch_size * self.schedule.group


class Values(NamedTuple):
    """The inputs of a simulator's programs, which may change without any compiling."""

    seed: int
    motion: Motion
    feedback_ber: float
    #: Of zero forcing, for a `Point` that has none of its own.
    regularization: float


class Stopping(NamedTuple):
    """When a point has enough slots."""

    #: None is once through a file, or else 4,096.
    most_slots: int | None
    target_errors: int | None

    @staticmethod
    def of(s: Watched) -> "Stopping":
        if s.slots or s.study == "gain":
            return Stopping(s.slots or s.max_slots, None)
        # Throughput is a mean, which an error count says nothing about.
        if s.link_adaptation:
            return Stopping(s.max_slots or 512, None)
        return Stopping(s.max_slots or 1024, s.target_errors)

    def slot_limit(self, own_slots: int | None) -> int:
        """Return the most slots of a point. `own_slots` are those that a file fills."""
        return self.most_slots or own_slots or 4096
