"""Reports that move the last precoder. This is an extension of this project, not of the paper."""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int, check_real
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook, bits_for, index_to_digits
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.fields import MAX_FIELD_SIZE, next_prime, smallest_factor
from sionna_cp.codebooks.panel.trials import scrambled
from sionna_cp.codebooks.phases import centred_phases, equal_gain_entries

#: Phases are whole steps of this part of a turn, so that both ends add them up alike.
TURN = 4096
MAX_RESTART = 256


class TrackingCodebook(Codebook):
    """Each report is a fresh panel codeword, or a small CP-coded move of the last precoder.

    It is the project's own extension; it is not in the paper. A report's first bit says which of
    the two the others name. A move turns each port by `step` times the phase, in (-pi, pi], of a
    CP codeword of degree 1, whose points change places from report to report. Move 0 stays.

    A wrong report parts the two ends, and the receiver cannot know. So every `restart`-th report,
    from the first, spends all its bits on a panel codeword, and the past is forgotten.

    The PMI is the report as a number, each port's phase, and the next report's place in the
    schedule. It is also the `state` that the layers take; zeros stand before the first report.

    Args:
        n1, n2, polarizations: The panel, as for `CPCodebook.for_panel`.
        bits: Of each report, for each stream and subband.
        step: The size of a move, from 0 to 1.
        restart: Reports from one restart to the next.

    >>> codebook = TrackingCodebook(4, bits=6)
    >>> codebook.num_bits, codebook.fresh.size, codebook.moves.size
    (6, 31, 31)
    """

    has_state = True

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        *,
        bits: int,
        polarizations: int = 2,
        step: float = 0.15,
        restart: int = 16,
    ) -> None:
        self.n1, self.n2 = check_int("n1", n1, 1), check_int("n2", n2, 1)
        self.polarizations = check_int("polarizations", polarizations, 1, 2)
        n = self.num_ant = check_int("the panel's ports", n1 * n2 * polarizations, 2, MAX_ANTENNAS)
        low, high = (1 + bits_for(size) for size in (next_prime(n), MAX_FIELD_SIZE))
        self.bits = check_int(f"bits, for tracking on {n} ports,", bits, low, high)
        self.step = check_real("step", step, 0, 1)
        self.restart = check_int("restart", restart, 1, MAX_RESTART)
        self.radices = (2**self.bits, *[TURN] * n, self.restart)
        #: The codewords of a scheduled restart, and of any other fresh report.
        self.whole, self.fresh = (
            CPCodebook.for_panel(n1, n2, bits=budget, polarizations=polarizations)
            for budget in (self.bits, self.bits - 1)
        )
        q = next(x for x in range(2 ** (self.bits - 1), 1, -1) if smallest_factor(x) == x)
        self.moves = CPCodebook(n, 1, q, (1 + _shuffled((q - 1,), 6)[:n]).tolist())
        #: [restart, num_ant]: at each place in the schedule, which of the points each port takes.
        self.orders = _shuffled((self.restart, n), 7)
        #: [q], the phase that each symbol of a move adds.
        self.turns = np.round(self.step * centred_phases(q) * TURN / (2 * math.pi)).astype(int)

    @property
    def fields(self) -> tuple[slice, ...]:
        return (slice(0, 1),)

    @property
    def storage_bits(self) -> int:
        codes = sum(code.storage_bits for code in (self.whole, self.fresh, self.moves))
        return codes + sum(map(bits_for, self.radices[1:]))

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        return equal_gain_entries(pmi[..., 1:-1], TURN, precision)[..., None]

    def advance(self, state: Tensor, report: Tensor) -> Tensor:
        """Map the last PMIs [..., num_digits] and reports [...] in range(2^bits) to the next."""
        half, place = 2 ** (self.bits - 1), state[..., -1:]
        symbols = self.moves.symbols(report[..., None] % half % self.moves.q)
        order = ops.take(backend.like(self.orders, state), place[..., 0], axis=0)
        turns = ops.take(backend.like(self.turns, state), symbols, axis=0)
        moved = state[..., 1:-1] + ops.take_along_axis(turns, order, axis=-1)
        phases = ops.where(report[..., None] < half, moved, _phases(self.fresh, report % half))
        phases = ops.where(place > 0, phases, _phases(self.whole, report))
        return ops.concatenate([report[..., None], phases % TURN, (place + 1) % self.restart], -1)

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        return self.advance(state, super().unpack_report(bits, num_subbands)[..., 0])

    def get_config(self) -> dict[str, Any]:
        names = ("n1", "n2", "bits", "polarizations", "step", "restart")
        return {name: getattr(self, name) for name in names}


def _shuffled(shape: tuple[int, ...], stream: int) -> np.ndarray:
    """Return fixed permutations along the last axis."""
    return np.argsort(scrambled(shape, 2**62, stream), kind="stable")


def _phases(code: CPCodebook, index: Tensor) -> Tensor:
    """Map codeword numbers [...], which wrap around, to phases [..., num_ant] in steps."""
    return (code.symbols(index_to_digits(index, code.radices)) * TURN + code.q // 2) // code.q
