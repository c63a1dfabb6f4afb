"""The two report formats of a sum: a fresh report, and one that may update the previous precoder.

Both process whole arrays at once, so that the graph does not grow with the number of terms.
"""

import functools
import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.reports import bits_for
from sionna_cp.codebooks.sums.start import Start, least_bits, usual_bits
from sionna_cp.codebooks.sums.terms import AMPLITUDE, ENTRY, Shape, Terms, on_circle

# The first term's amplitude at each of the two scales, and the `extra_bits` of `Terms`.
_FRESH_SCALES, _FRESH_EXTRA_BITS = (0.9, 0.35), 6.5
_UPDATE_SCALES, _UPDATE_EXTRA_BITS = (0.5, 0.25), 4.5
# The real and imaginary parts of the sum in a state are clipped to this magnitude.
_STATE_LIMIT = 16 * ENTRY


class FreshReport:
    """A report that does not depend on earlier ones.

    The PMI holds the two digits of the `Start`, the amplitude scale, two digits for each term, and
    the precoder's index, which is not sent.
    """

    def __init__(self, shape: Shape, bits: int) -> None:
        self.shape = shape
        spare = bits - usual_bits(shape) - 1
        # With fewer spare bits than this, a larger panel code gains more than a term would.
        has_terms = spare >= max(4, bits_for(shape.entries) - 2)
        self.start = Start(shape, usual_bits(shape) if has_terms else bits)
        self.terms = Terms(shape, spare * has_terms, _FRESH_EXTRA_BITS, _FRESH_SCALES)
        #: The number of bits in each digit that is sent.
        self.widths = [*self.start.widths, int(has_terms), *self.terms.widths.ravel().tolist()]
        self.bits, self.shared = sum(self.widths), len(self.widths)
        self.radices = (*self.start.radices, *(2**x for x in self.widths[2:]), shape.precoders)

    def total(self, pmi: Tensor) -> Tensor:
        """Map PMIs [..., num_digits] to their sums as (real, imag), [..., ports, rank, 2]."""
        start = self.start.symbols(pmi[..., :2])
        total = AMPLITUDE * on_circle(start)
        if not self.terms.count:
            return total
        scale = pmi[..., 2]
        return total + self.terms.total(
            _pairs(pmi[..., 3:-1]), scale, 0 * scale, start, pmi[..., -1]
        )

    def pmi_of(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to PMIs [batch, precoders, num_digits]."""
        shared = ops.repeat(digits[:, None], self.shape.precoders, axis=1)
        own = 0 * shared[..., :1] + ops.arange(self.shape.precoders, dtype="int32")[:, None]
        return ops.concatenate([shared, own], axis=-1)

    def pack(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to bits [batch, bits]."""
        return _to_bits(digits, self.widths)

    def unpack(self, bits: Tensor, state: Tensor = None) -> Tensor:
        """Map bits [batch, bits] to PMIs [batch, precoders, num_digits]."""
        digits = _from_bits(bits, self.widths)
        return self.pmi_of(digits % backend.like(self.radices[:-1], digits))


class TrackedReport:
    """A report whose first bit selects either a fresh report or an update of the previous sum.

    An update consists of an amplitude scale and terms, and keeps the previous start's digits. The
    PMI holds the first bit, the digits of the fresh report, those of the update, the precoder's
    accumulated sum, and the index of the next report in the restart cycle.
    """

    def __init__(self, shape: Shape, bits: int, restart: int) -> None:
        self.shape, self.bits, self._restart = shape, bits, restart
        self.fresh = FreshReport(shape, bits - 1)
        self.moves = Terms(shape, bits - 2, _UPDATE_EXTRA_BITS, _UPDATE_SCALES, restart)
        self._widths = [1, *self.moves.widths.ravel().tolist()]
        sent = (2, *self.fresh.radices[:-1], *(2**x for x in self._widths))
        self.shared = len(sent)
        self.radices = (*sent, *[2 * _STATE_LIMIT] * (2 * shape.ports * shape.rank), restart)
        # The forgetting factor for each amplitude scale offsets the power that the terms add. That
        # keeps the norm of the sum steady, and lets old errors decay.
        added = (self.moves.amplitudes**2).sum(axis=1) / (shape.rank * AMPLITUDE**2)
        self._forgetting = np.round(AMPLITUDE / np.sqrt(1 + added))

    def total(self, pmi: Tensor) -> Tensor:
        """Map PMIs [..., num_digits] to their sums as (real, imag), [..., ports, rank, 2]."""
        shape = (*ops.shape(pmi)[:-1], self.shape.ports, self.shape.rank, 2)
        return ops.reshape(pmi[..., self.shared : -1] - _STATE_LIMIT, shape)

    def carried(self, state: Tensor) -> Tensor:
        """Return the sums that an update builds on, which are those of the last interval."""
        latest = state[:, -self.shape.subbands :]
        return self.total(ops.tile(latest, (1, self.shape.intervals, 1)))

    def advance(self, state: Tensor, is_update: Tensor, fresh: Tensor, update: Tensor) -> Tensor:
        """Return the PMIs that follow `state`. Both are [batch, precoders, num_digits].

        `is_update` [batch, 1] selects the digits `update` or `fresh`, each [batch, digits]. The
        first report of a restart cycle is always fresh.
        """
        last, report_index = state[:, 0], state[:, :1, -1]
        is_update = (is_update > 0) & (report_index > 0)
        last_start = ops.concatenate([last[:, 1:3], 0 * fresh[:, 2:]], axis=1)
        fresh, update = ops.where(is_update, last_start, fresh), ops.where(is_update, update, 0)
        pmi, scale = self.fresh.pmi_of(fresh), update[:, :1]
        start = self.fresh.start.symbols(fresh[:, None, :2])
        added = self.moves.total(
            _pairs(update[:, None, 1:]), scale, report_index, start, pmi[..., -1]
        )
        forgetting = ops.take(
            backend.like(self._forgetting, scale), scale[..., None, None, None], axis=0
        )
        updated = (self.carried(state) + added // AMPLITUDE) * forgetting
        total = (
            ops.where(is_update[..., None, None, None], updated, self.fresh.total(pmi)) // AMPLITUDE
        )
        total = ops.reshape(total, (-1, self.shape.precoders, math.prod(total.shape[2:])))
        sent = ops.concatenate([ops.cast(is_update, "int32"), fresh, update], axis=1)
        sent, report_index = (
            ops.repeat(x[:, None], self.shape.precoders, axis=1)
            for x in (sent, (report_index + 1) % self._restart)
        )
        return ops.concatenate(
            [sent, ops.clip(total + _STATE_LIMIT, 0, 2 * _STATE_LIMIT - 1), report_index], axis=-1
        )

    def pack(self, digits: Tensor) -> Tensor:
        """Map the digits that are sent, [batch, shared], to bits [batch, bits]."""
        is_update, edge = digits[:, :1], 1 + self.fresh.shared
        update = _to_bits(digits[:, edge:], self._widths)
        fresh = ops.concatenate([self.fresh.pack(digits[:, 1:edge]), 0 * update], axis=1)
        return ops.concatenate(
            [is_update, ops.where(is_update > 0, update, fresh[:, : self.bits - 1])], 1
        )

    def unpack(self, bits: Tensor, state: Tensor = None) -> Tensor:
        """Map bits [batch, bits] and the previous PMIs to PMIs [batch, precoders, num_digits]."""
        fresh = self.fresh.unpack(bits[:, 1 : 1 + self.fresh.bits])[:, 0, :-1]
        return self.advance(state, bits[:, :1], fresh, _from_bits(bits[:, 1:], self._widths))


@functools.lru_cache(maxsize=64)
def report_for(shape: Shape, bits: int, restart: int | None) -> FreshReport | TrackedReport:
    """Return a `TrackedReport` if `restart` is set, and a `FreshReport` otherwise."""
    return TrackedReport(shape, bits, restart) if restart else FreshReport(shape, bits)


def fewest_bits(shape: Shape, tracking: bool) -> int:
    """Return the smallest valid budget.

    It must hold a panel code, and with tracking also an update with two phases for each stream.
    """
    return max(1 + least_bits(shape), 3 + bits_for(shape.rank)) if tracking else least_bits(shape)


def _pairs(digits: Tensor) -> Tensor:
    return ops.stack([digits[..., ::2], digits[..., 1::2]], axis=-1)


def _place_values(widths: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the digit that each bit belongs to, and its place value, most significant first."""
    digit_of_bit = np.repeat(np.arange(len(widths)), widths)
    return digit_of_bit, 2 ** (np.cumsum(widths)[digit_of_bit] - 1 - np.arange(len(digit_of_bit)))


def _to_bits(digits: Tensor, widths: list[int]) -> Tensor:
    digit_of_bit, values = (backend.like(x, digits) for x in _place_values(widths))
    return ops.take(digits, digit_of_bit, axis=1) // values % 2


def _from_bits(bits: Tensor, widths: list[int]) -> Tensor:
    running = ops.cumsum(bits * backend.like(_place_values(widths)[1], bits), axis=1)
    running = ops.concatenate([0 * running[:, :1], running], axis=1)
    ends = ops.take(running, backend.like(np.cumsum([0, *widths]), bits), axis=1)
    return ops.cast(ends[:, 1:] - ends[:, :-1], "int32")
