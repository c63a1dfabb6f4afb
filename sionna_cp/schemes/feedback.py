"""The interface through which studies use every scheme: an `encode` and a `decode`."""

import abc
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
        """Whether it is one of these (columns, rows) of cross-polarised pairs."""
        return (self.columns, self.rows) in panels and 2 * self.columns * self.rows == self.ports

    @property
    def defaults_to_type1(self) -> bool:
        """Above 32 ports the released default is DFT beams, and so it stays."""
        return self.is_among(PANELS)


class Setting(NamedTuple):
    """What a scheme is built for."""

    panel: Panel
    #: The streams of this report.
    rank: int = 1
    #: All ranks that are reported. Link adaptation has several.
    ranks: range = range(1, 2)
    rx: int = 1
    #: The subcarriers that carry data, and those of them where the receiver knows the channel.
    band: Subbands = Subbands(1, 1)
    known: Subbands = Subbands(1, 1)


class Message(NamedTuple):
    """What a receiver sends, for a batch of channels."""

    #: Zeros and ones [batch, num_bits], as floats. Unquantised feedback may send any tensor.
    bits: Tensor
    #: [batch], the bits that are really sent, if that is not always `num_bits`.
    length: Tensor = None
    #: [batch], the subbands whose codewords a search proved to be the best.
    certified: Tensor = None
    #: What `decode` gives for these bits, if the receiver has that at hand.
    decoded: tuple[Tensor, Tensor] | None = None


class Feedback(abc.ABC):
    """Both ends of one scheme at one rank. Only a `Message` passes between them.

    The link adds bit errors, keeps each end's state, and replays the reports since the last
    restart. `encode` and `decode` use `keras.ops`, unless their `Family` says otherwise.
    """

    #: The bits of the longest report. None is unquantised.
    num_bits: int | None
    #: The reports from one that forgets the past to the next. 0 means that each stands alone.
    restart = 0
    #: Into how many parts, each with a precoder of its own, it cuts a subband.
    precoders_per_subband = 1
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
        """Report on the CSI `h` [batch, rx, ports, known subcarriers] at the noise `no`."""

    @abc.abstractmethod
    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return the precoders [batch, ports, rank, subbands] of any bits, and the next state."""

    @property
    def upkeep_bits(self) -> int:
        """The bits that it sends while another rank is in use, to keep its state up to date."""
        return (self.num_bits or 0) if self.restart else 0

    @property
    def tile(self) -> int | None:
        """The channels that `encode` takes at a time, if it pays to spare it those not needed."""
        return None

    def check(self) -> str | None:
        """Raise if it cannot work in its setting, and return a warning if it works poorly."""
        return None

    def stored(self) -> dict[str, Any]:
        """Return what results keep of it, besides the scheme's text."""
        return {}
