"""The two kinds of report: a sum on its own, and one that may be added to the last precoder.

Both read and write whole arrays, so that no graph grows with the number of terms.
"""

import functools
import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.reports import bits_for
from sionna_cp.codebooks.sums.start import Start, least_bits, usual_bits
from sionna_cp.codebooks.sums.terms import AMPLITUDE, ENTRY, Shape, Terms, on_circle

# The first term's amplitude at either scale, and the `surplus` of `Terms`.
_FRESH_SCALES, _FRESH_SURPLUS = (0.9, 0.35), 6.5
_MOVE_SCALES, _MOVE_SURPLUS = (0.5, 0.25), 4.5
# The entries of a state lie within this, either side of zero.
_LIMIT = 16 * ENTRY


class FreshReport:
    """The digits are the start's two, the scale, two for each term, and the subband's number."""

    def __init__(self, shape: Shape, bits: int) -> None:
        self.shape = shape
        spare = bits - usual_bits(shape) - 1
        # Fewer bits than this do more for the start than as a term.
        has_terms = spare >= max(4, bits_for(shape.entries) - 2)
        self.start = Start(shape, usual_bits(shape) if has_terms else bits)
        self.terms = Terms(shape, spare * has_terms, _FRESH_SURPLUS, _FRESH_SCALES)
        #: The bits of each digit that is sent.
        self.widths = [*self.start.widths, int(has_terms), *self.terms.widths.ravel().tolist()]
        self.bits, self.shared = sum(self.widths), len(self.widths)
        self.radices = (*self.start.radices, *(2**x for x in self.widths[2:]), shape.subbands)

    def total(self, pmi: Tensor) -> Tensor:
        """Map PMIs [..., num_digits] to the parts of their sums, [..., ports, rank, 2]."""
        start = self.start.symbols(pmi[..., :2])
        total = AMPLITUDE * on_circle(start)
        if not self.terms.count:
            return total
        scale = pmi[..., 2]
        return total + self.terms.total(
            _pairs(pmi[..., 3:-1]), scale, 0 * scale, start, pmi[..., -1]
        )

    def pmi_of(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to PMIs [batch, subbands, num_digits]."""
        shared = ops.repeat(digits[:, None], self.shape.subbands, axis=1)
        own = 0 * shared[..., :1] + ops.arange(self.shape.subbands, dtype="int32")[:, None]
        return ops.concatenate([shared, own], axis=-1)

    def pack(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to bits [batch, bits]."""
        return _to_bits(digits, self.widths)

    def unpack(self, bits: Tensor, state: Tensor = None) -> Tensor:
        """Map bits [batch, bits] to PMIs [batch, subbands, num_digits]."""
        digits = _from_bits(bits, self.widths)
        return self.pmi_of(digits % backend.like(self.radices[:-1], digits))


class TrackedReport:
    """One bit says whether a fresh report follows, or a move: a scale, and terms alone.

    The digits are that bit, those of the fresh report, those of the move, the subband's sum so
    far, and the next report's place in the schedule. A move keeps the last start's digits.
    """

    def __init__(self, shape: Shape, bits: int, restart: int) -> None:
        self.shape, self.bits, self._restart = shape, bits, restart
        self.fresh = FreshReport(shape, bits - 1)
        self.moves = Terms(shape, bits - 2, _MOVE_SURPLUS, _MOVE_SCALES, restart)
        self._widths = [1, *self.moves.widths.ravel().tolist()]
        sent = (2, *self.fresh.radices[:-1], *(2**x for x in self._widths))
        self.shared = len(sent)
        self.radices = (*sent, *[2 * _LIMIT] * (2 * shape.ports * shape.rank), restart)
        # By scale. Shrinking by what the terms add keeps the sum's size, and lets old errors fade.
        added = (self.moves.amplitudes**2).sum(axis=1) / (shape.rank * AMPLITUDE**2)
        self._kept = np.round(AMPLITUDE / np.sqrt(1 + added))

    def total(self, pmi: Tensor) -> Tensor:
        """Map PMIs [..., num_digits] to the parts of their sums, [..., ports, rank, 2]."""
        shape = (*ops.shape(pmi)[:-1], self.shape.ports, self.shape.rank, 2)
        return ops.reshape(pmi[..., self.shared : -1] - _LIMIT, shape)

    def advance(self, state: Tensor, moving: Tensor, fresh: Tensor, move: Tensor) -> Tensor:
        """Return the PMIs that follow `state`, both [batch, subbands, num_digits].

        `moving` [batch, 1] chooses between a fresh report's digits and a move's, [batch, digits].
        """
        last, place = state[:, 0], state[:, :1, -1]
        moving = (moving > 0) & (place > 0)
        kept = ops.concatenate([last[:, 1:3], 0 * fresh[:, 2:]], axis=1)
        fresh, move = ops.where(moving, kept, fresh), ops.where(moving, move, 0)
        pmi, scale = self.fresh.pmi_of(fresh), move[:, :1]
        start = self.fresh.start.symbols(fresh[:, None, :2])
        added = self.moves.total(_pairs(move[:, None, 1:]), scale, place, start, pmi[..., -1])
        share = ops.take(backend.like(self._kept, scale), scale[..., None, None, None], axis=0)
        moved = (self.total(state) + added // AMPLITUDE) * share
        total = ops.where(moving[..., None, None, None], moved, self.fresh.total(pmi)) // AMPLITUDE
        total = ops.reshape(total, (-1, self.shape.subbands, math.prod(total.shape[2:])))
        sent = ops.concatenate([ops.cast(moving, "int32"), fresh, move], axis=1)
        sent, place = (
            ops.repeat(x[:, None], self.shape.subbands, axis=1)
            for x in (sent, (place + 1) % self._restart)
        )
        return ops.concatenate([sent, ops.clip(total + _LIMIT, 0, 2 * _LIMIT - 1), place], axis=-1)

    def pack(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to bits [batch, bits]."""
        moving, edge = digits[:, :1], 1 + self.fresh.shared
        move = _to_bits(digits[:, edge:], self._widths)
        fresh = ops.concatenate([self.fresh.pack(digits[:, 1:edge]), 0 * move], axis=1)
        return ops.concatenate([moving, ops.where(moving > 0, move, fresh[:, : self.bits - 1])], 1)

    def unpack(self, bits: Tensor, state: Tensor = None) -> Tensor:
        """Map bits [batch, bits] and the last PMIs to PMIs [batch, subbands, num_digits]."""
        fresh = self.fresh.unpack(bits[:, 1 : 1 + self.fresh.bits])[:, 0, :-1]
        return self.advance(state, bits[:, :1], fresh, _from_bits(bits[:, 1:], self._widths))


@functools.lru_cache(maxsize=64)
def report_for(shape: Shape, bits: int, restart: int | None) -> FreshReport | TrackedReport:
    """Return a tracked report if there is a `restart`."""
    return TrackedReport(shape, bits, restart) if restart else FreshReport(shape, bits)


def fewest_bits(shape: Shape, tracking: bool) -> int:
    """Return the least budget: a panel code, or with tracking a move of two phases a stream."""
    return max(1 + least_bits(shape), 3 + bits_for(shape.rank)) if tracking else least_bits(shape)


def _pairs(digits: Tensor) -> Tensor:
    return ops.stack([digits[..., ::2], digits[..., 1::2]], axis=-1)


def _place_values(widths: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return each bit's digit and its value there. The first bit is the most significant."""
    owners = np.repeat(np.arange(len(widths)), widths)
    return owners, 2 ** (np.cumsum(widths)[owners] - 1 - np.arange(len(owners)))


def _to_bits(digits: Tensor, widths: list[int]) -> Tensor:
    owners, values = (backend.like(x, digits) for x in _place_values(widths))
    return ops.take(digits, owners, axis=1) // values % 2


def _from_bits(bits: Tensor, widths: list[int]) -> Tensor:
    running = ops.cumsum(bits * backend.like(_place_values(widths)[1], bits), axis=1)
    running = ops.concatenate([0 * running[:, :1], running], axis=1)
    ends = ops.take(running, backend.like(np.cumsum([0, *widths]), bits), axis=1)
    return ops.cast(ends[:, 1:] - ends[:, :-1], "int32")
