"""The interface through which studies use every scheme, with an `encode` and a `decode` method."""

import abc
import math
from typing import Any, NamedTuple

from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.nr.panels import PANELS
from sionna_cp.grid import Subbands


class Panel(NamedTuple):
    """The transmit array."""

    ports: int
    rows: int
    polarizations: int

    @property
    def columns(self) -> int:
        return self.ports // (self.rows * self.polarizations)

    @staticmethod
    def of(ports: int, rows: int, polarization: str) -> "Panel":
        """Return the panel that a scenario's options describe."""
        return Panel(ports, int(rows), 2 if polarization == "dual" else 1)

    def __str__(self) -> str:
        if self.ports % (self.rows * self.polarizations):
            return f"a line of {self.ports} ports"
        return (
            f"{self.columns} x {self.rows} x {self.polarizations} columns, rows and polarisations"
        )

    def is_among(self, panels: tuple[tuple[int, int], ...]) -> bool:
        """Whether the panel is dual-polarised and has one of these sizes (columns, rows)."""
        return (self.columns, self.rows) in panels and 2 * self.columns * self.rows == self.ports

    @property
    def defaults_to_type1(self) -> bool:
        """Whether Type-I is the default baseline. Above 32 ports, DFT beams stay the default.

        This keeps the behaviour of earlier releases.
        """
        return self.is_among(PANELS)


class Setting(NamedTuple):
    """The antennas, the rank and the subbands that a scheme is built for."""

    panel: Panel
    #: The number of streams in this report.
    rank: int = 1
    #: All ranks that are reported. Link adaptation has several.
    ranks: range = range(1, 2)
    rx: int = 1
    #: The subcarriers that carry data, and those of them where the receiver knows the channel.
    band: Subbands = Subbands(1, 1)
    known: Subbands = Subbands(1, 1)
    #: The number of CSI-RS that a receiver keeps for each report.
    history: int = 1
    #: The fewest instants of a report period that are predicted, or 0 without prediction.
    predicted: int = 0
    #: What both ends know of the channel model, or None if it has no such property. These are the
    #: exponential correlation of the ports, and the range of the users' distances in wavelengths.
    correlation: float | None = None
    distances: tuple[float, float] | None = None

    def instants_for(self, intervals: int) -> int:
        """Return the number of predicted instants, so that each interval has equally many."""
        return intervals * math.ceil(self.predicted / intervals)


class Message(NamedTuple):
    """What a receiver sends, for a batch of channels."""

    #: Zeros and ones [batch, num_bits], as floats. Unquantised feedback may send any tensor.
    bits: Tensor
    #: The number of bits actually sent, [batch], if that is not always `num_bits`.
    length: Tensor = None
    #: The number of subbands whose codeword the search proved optimal, [batch].
    certified: Tensor = None


class Feedback(abc.ABC):
    """The receiver's encoder and the transmitter's decoder of one scheme at one rank.

    Only a `Message` passes between them. The link adds feedback bit errors, keeps each end's state,
    and replays the reports since the last restart. `encode` and `decode` use `keras.ops`, unless
    their `Family` is not traceable.
    """

    #: The number of bits in the longest report. None means unquantised feedback.
    num_bits: int | None
    #: The number of reports after which the state is reset. 0 means that the scheme has no state.
    restart = 0
    #: The number of parts of a subband that each have their own precoder.
    precoders_per_subband = 1
    #: The number of equal parts of the report period that each have their own precoders.
    intervals = 1
    #: Whether `encode` takes the estimates of the past CSI-RS, and does any prediction itself.
    takes_history = False
    #: Whether `encode` reads the noise variance. If not, SNRs with equal CSI share their reports.
    heeds_noise = True
    #: Whether each column of a precoder has unit norm.
    has_unit_columns = True
    #: Whether it has no wideband report.
    needs_subbands = False

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def initial_state(self, batch_size: Tensor, key: Tensor) -> Tensor:
        """Return what both ends hold at a restart, [batch, ...]. They share the random `key`."""
        return ops.zeros((batch_size, 0))

    @abc.abstractmethod
    def encode(self, h: Tensor, no: Tensor, state: Tensor) -> Message:
        """Encode the CSI `h` [batch, rx, ports, instants, known subcarriers].

        The instants are the latest CSI-RS alone, the `predicted_instants`, or the past CSI-RS,
        oldest first. `no` is the noise variance of the data.
        """

    @abc.abstractmethod
    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Map any bit pattern to precoders and the next state.

        The precoders are [batch, ports, rank, intervals x subbands].
        """

    @property
    def predicted_instants(self) -> int:
        """The number of instants, spread evenly over the report period, that `encode` takes.

        It is 0 if `encode` takes no prediction.
        """
        return 0 if self.takes_history else self.setting.instants_for(self.intervals)

    @property
    def upkeep_bits(self) -> int:
        """The number of bits sent while another rank is in use, to keep the state up to date."""
        return (self.num_bits or 0) if self.restart else 0

    @property
    def tile(self) -> int | None:
        """The number of channels that `encode` processes at a time, or None.

        If it is set, the link skips the tiles of a batch that it does not need.
        """
        return None

    @property
    def compiles_slowly(self) -> bool:
        """Whether XLA takes so long to compile `encode` that a short study is faster without."""
        return False

    def check(self) -> str | None:
        """Raise if it cannot work in its setting, and return a warning if it works poorly."""
        return None

    def stored(self) -> dict[str, Any]:
        """Return the description that stored results keep, besides the scheme's text."""
        return {}
