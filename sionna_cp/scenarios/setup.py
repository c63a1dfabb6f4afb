"""A scenario with nothing left open."""

import dataclasses
from typing import NamedTuple

from sionna_cp.codebooks.base import Codebook
from sionna_cp.grid import BLOCK, Subbands
from sionna_cp.scenarios.families import Panel
from sionna_cp.scenarios.scenario import TDL_CHANNELS, Scenario
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.units import doubtful_units
from sionna_cp.search.method import Method
from sionna_cp.search.plan import plan_search


class ChannelShape(NamedTuple):
    """The size of the user's own channels. One subcarrier means a flat channel."""

    rx: int
    ports: int
    subcarriers: int
    #: Whether they come with subbands of their own, which need not be NR's.
    has_subbands: bool = False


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
    def subbands(self) -> Subbands:
        blocks = self.scenario.subband_rbs
        return Subbands(self.subcarriers, BLOCK * blocks if blocks else self.subcarriers)

    @property
    def draws(self) -> int:
        """The channels of a batch. The users of a slot follow each other."""
        return self.batch_size * self.scenario.users

    @property
    def most_served(self) -> int:
        """The users that a slot can serve. Each needs a port, and a pilot in each block."""
        has_pilots = self.scenario.study == "compare" and self.scenario.estimates
        pilots = (self.subcarriers % BLOCK or BLOCK) if has_pilots else self.panel.ports
        return min(self.scenario.users, self.panel.ports, pilots)

    @property
    def ranks(self) -> range:
        """The numbers of streams that a slot may have."""
        return range(1 if self.scenario.link_adaptation else self.streams, self.streams + 1)

    @property
    def data_elements(self) -> int:
        """The resource elements of a slot that carry data."""
        return self.subcarriers * len(self.scenario.data_symbols)

    def _precoders(self, codebook: Codebook) -> int:
        return self.subbands.split(codebook.precoders_per_subband).number

    def feedback_bits(self, scheme: Scheme) -> int | None:
        """Return the bits of the largest report at any rank, or None for unquantised feedback."""
        if scheme.codec:
            return scheme.codec.num_bits
        codebooks = {rank: scheme.codebook(self.panel, rank) for rank in self.ranks}
        sizes = [
            rank // codebook.rank * codebook.report_bits(self._precoders(codebook))
            for rank, codebook in codebooks.items()
            if codebook
        ]
        # Each rank has a track of its own, which every report must update, whichever is sent.
        if any(c and c.has_state for c in codebooks.values()):
            return sum(sizes)
        return max(sizes, default=0 if scheme.family == "random" else None)

    def search(self, scheme: Scheme, codebook: Codebook, rank: int) -> Method:
        """Return how a scheme's codebook would be searched, or refuse."""
        shape = (self._precoders(codebook), self.subcarriers, self.rx, self.panel.ports)
        return plan_search(codebook, shape, scheme.search_options(rank))

    def cautions(self) -> list[str]:
        """Return a warning for each doubtful unit, and each scheme that does less than it could."""
        found = [
            self.search(scheme, codebook, self.streams).caution
            for scheme in self.schemes
            if (codebook := scheme.codebook(self.panel, self.streams))
        ]
        cut = [
            self.subbands.split(codebook.precoders_per_subband)
            for scheme in self.schemes
            if (codebook := scheme.codebook(self.panel, self.streams))
        ]
        is_estimated = self.scenario.study == "compare" and self.scenario.estimates
        if is_estimated and any(part.number > 1 and part.width % BLOCK for part in cut):
            found.append(
                "A precoder changes inside a resource block, where the channel estimate mixes the "
                "two. Let precoders_per_subband cut whole blocks, or set perfect_csi."
            )
        beams = [dict(scheme.options) for scheme in self.schemes if scheme.family == "dft"]
        if self.panel.rows > 1 and beams and not any("rows" in options for options in beams):
            found.append(
                "dft steers along the port number, a weak baseline on a panel of several rows. "
                f"For beams in two dimensions, use dft:oversampling=4,rows={self.panel.rows}."
            )
        if self.scenario.users > 1 and (remedy := _to_spread_users(self.scenario)):
            found.append(
                "All users lie in one direction, where zero forcing can hardly tell them apart. "
                f"Set {remedy}."
            )
        return list(dict.fromkeys(filter(None, [*doubtful_units(self.scenario), *found])))


def _to_spread_users(s: Scenario) -> str | None:
    if s.channel in TDL_CHANNELS:
        return None if s.steered_clusters or s.antenna_correlation == "low" else "steered_clusters"
    return None if s.sector_deg or s.channel in (None, "rayleigh") else "sector_deg, as in 120"
