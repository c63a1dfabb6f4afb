"""The configs of the link's stages: measure, report, schedule and judge.

A config holds what determines its stage's compiled program, and is that program's cache key. The
run-time values are kept separately, in `Values`. Each `of` method reads an option only where it has
an effect, so that the user can be warned about options that were set but never read.
"""

import math
from typing import NamedTuple

from sionna_cp import transport
from sionna_cp.codebooks.identity import Identity
from sionna_cp.grid import BLOCK, Subbands
from sionna_cp.scenarios.channel_config import ChannelConfig, Motion
from sionna_cp.scenarios.rules import Watched
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL
from sionna_cp.schemes.feedback import Setting
from sionna_cp.schemes.scheme import Scheme
from sionna_cp.transport import Format


class MeasureConfig(NamedTuple):
    """How the receiver gets its channel state information (CSI)."""

    ports: int
    #: The subcarriers on which the receiver knows the channel. They carry the CSI-RS if it
    #: estimates.
    sounded: tuple[int, ...]
    #: The channel estimator, "ls" or "wiener". None means perfect CSI.
    estimator: str | None
    #: The CSI-RS of each report, as in `Timing.history`.
    history: tuple[tuple[int, ...], ...]


class ReportConfig(NamedTuple):
    """The feedback schemes, and the settings that they are built for."""

    schemes: tuple[Scheme, ...]
    #: These distinguish schemes that compare equal but are objects of different classes.
    identities: tuple[Identity | None, ...]
    #: One for each rank, the lowest first.
    settings: tuple[Setting, ...]


class ScheduleConfig(NamedTuple):
    """How the transmitter turns reports into precoders, ranks and MCSs."""

    batch_size: int
    #: The number of candidate users in a slot, and the most layers that can be sent at once.
    group: int
    most_layers: int
    is_greedy: bool
    power_limit: str
    #: Whether link adaptation chooses the rank and MCS among `JudgeConfig.formats`.
    adapts: bool
    needs_cqi: bool


class Grid(NamedTuple):
    """The resource grid of a slot, as its receiver sees it."""

    subbands: Subbands
    rx: int
    #: The OFDM symbols that carry data. There are none in a `gain` study.
    data_symbols: tuple[int, ...]
    #: The estimator of the data's channel, "ls" or "wiener". None means perfect CSI.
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
    """A user's transport block, and the sizes of the grid on which it is sent and received."""

    subcarriers: int
    rx: int
    data_symbols: tuple[int, ...]
    streams: int
    #: The bits per modulation symbol, and the target code rate. A rate of None means uncoded.
    order: int
    rate: float | None
    attempts: int
    #: The block size for limited-buffer rate matching (TBS_LBRM), or None without HARQ.
    buffer_limit: int | None

    @staticmethod
    def of(s: Watched, grid: Grid, streams: int) -> "BlockConfig":
        order, rate = (BITS_PER_SYMBOL[s.modulation], None) if s.uncoded else s.order_and_rate
        sizes = grid.subcarriers, grid.rx, grid.data_symbols, streams
        return BlockConfig(*sizes, order, rate, s.harq, _buffer_limit(s, grid, streams))

    @property
    def coded_bits(self) -> int:
        return self.order * self.streams * self.subcarriers * len(self.data_symbols)


def _buffer_limit(s: Watched, grid: Grid, streams: int) -> int | None:
    if s.harq == 1:
        return None
    top_order = 6 if (s.mcs is not None or s.link_adaptation) and s.mcs_table == 1 else 8
    blocks = math.ceil(grid.subcarriers / BLOCK)
    return transport.buffer_limit(blocks, max(streams, min(grid.rx, 4)), top_order)


class JudgeConfig(NamedTuple):
    """The data that are sent. With neither a block nor formats, only gain and rate are measured."""

    grid: Grid
    ranks: range
    #: The block to decode, and the decoder: "numba", "sionna", or None to suit the machine.
    block: BlockConfig | None = None
    decoder: str | None = None
    #: The transport formats whose errors the PHY abstraction predicts instead, by rank and then
    #: MCS.
    formats: tuple[Format, ...] = ()
    #: For those formats, as in `BlockConfig`.
    attempts: int = 1
    buffer_limit: int | None = None

    @staticmethod
    def of(s: Watched, grid: Grid, ranks: range) -> "JudgeConfig":
        if s.decodes:
            # Sionna's receiver compiles again for each number of layers in a slot.
            decoder = s.decoder or ("numba" if s.users > 1 else None)
            return JudgeConfig(grid, ranks, BlockConfig.of(s, grid, ranks[-1]), decoder)
        if not s.predicts:
            return JudgeConfig(grid, ranks)
        offered = [s.mcs] if s.mcs else transport.USABLE_MCS[s.mcs_table]
        formats = [Format.of(r, s.mcs_table, m, grid.data_elements) for r in ranks for m in offered]
        limit = _buffer_limit(s, grid, ranks[-1])
        return JudgeConfig(grid, ranks, formats=tuple(formats), attempts=s.harq, buffer_limit=limit)


class Stages(NamedTuple):
    """The configs of all stages. Scenarios with equal configs share one compiled simulator."""

    channel: ChannelConfig
    measure: MeasureConfig
    report: ReportConfig
    schedule: ScheduleConfig
    judge: JudgeConfig

    @property
    def draws(self) -> int:
        """The number of channel realisations in a batch. A slot's users are consecutive."""
        return self.schedule.batch_size * self.schedule.group


class Values(NamedTuple):
    """The run-time inputs of a simulator, which can change without recompilation."""

    seed: int
    motion: Motion
    feedback_ber: float
    #: The regularisation of zero forcing, for a `Point` that has no tuned value.
    regularization: float
    #: The noise variance on the CSI-RS. None is that of the data.
    csi_no: float | None
    #: The indices of the schemes that search without XLA, as the run is too short to repay it.
    without_xla: frozenset[int] = frozenset()


class Stopping(NamedTuple):
    """The stopping rule, which says when a point has been simulated for enough slots."""

    #: None means one pass through a channel file, or 4,096 slots without a file.
    most_slots: int | None
    target_errors: int | None

    @staticmethod
    def of(s: Watched) -> "Stopping":
        if s.slots or s.study == "gain":
            return Stopping(s.slots or s.max_slots, None)
        # Link adaptation measures the mean throughput, whose accuracy does not follow from an error
        # count.
        if s.link_adaptation:
            return Stopping(s.max_slots or 512, None)
        return Stopping(s.max_slots or 1024, s.target_errors)

    def slot_limit(self, own_slots: int | None) -> int:
        """Return a point's maximum number of slots. `own_slots` is the number in a channel file."""
        return self.most_slots or own_slots or 4096
