"""Choosing a sum's start, and between its finished candidates."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.sums.reports import TrackedReport
from sionna_cp.codebooks.sums.terms import ENTRY, Terms
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import (
    SHORTLIST,
    TILE_ELEMENTS,
    Method,
    Task,
    channels_per_tile,
    none_proved,
)
from sionna_cp.search.methods.exhaustive import shortlist_of
from sionna_cp.search.scorer import gains, score
from sionna_cp.search.sums.climb import SCORED, Climb, Sums, entries_of
from sionna_cp.search.tile import Tile

_MOST_CHANNELS = 8
# The sums that are kept at each scale. A short report that stands alone can afford twice as many.
_KEPT, _FEW_TERMS = 4, 4


class SumSearch(Method):
    """Climbs from the best starts at both scales, and with tracking from the last precoder too."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, SumCodebook)
        self._codebook, n = task.codebook, task.codebook.num_ant
        if task.options.exact:
            raise ValueError(
                f"exact must be False for {task.codebook!r}, which has no exact search."
            )
        is_short = task.codebook.num_terms <= _FEW_TERMS and not task.codebook.tracking
        self._kept = _KEPT * (1 + is_short)
        floats = SCORED * self._kept * task.codebook.report.shape.entries
        self.channels = min(_MOST_CHANNELS, channels_per_tile(floats))
        self._listed_at_once = max(SHORTLIST, min(1024, 8 * TILE_ELEMENTS // n**2))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, SumCodebook)

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        report, rough = self._codebook.report, tile.thinned()
        fresh = self._fresh(rough, precision)
        batch, count, _ = fresh.shape
        if isinstance(report, TrackedReport):
            moves = self._moves(report, rough, precision)
            moving = backend.like(np.repeat([0, 1], [count, moves.shape[1]]), fresh)[:, None]
            parts = (
                ops.repeat(tile.state[:, None], moving.shape[0], axis=1),
                ops.repeat(moving[None], batch, axis=0),
                ops.pad(fresh, [(0, 0), (0, moves.shape[1]), (0, 0)]),
                ops.pad(moves, [(0, 0), (count, 0), (0, 0)]),
            )
            pmi = report.advance(*(ops.reshape(x, (-1, *x.shape[2:])) for x in parts))
        else:
            pmi = report.pmi_of(ops.reshape(fresh, (batch * count, -1)))
        pmi = ops.reshape(pmi, (batch, -1, *pmi.shape[1:]))
        scores = score(tile, self._codebook.compute(ops.swapaxes(pmi, 1, 2), precision))
        # The first wins a tie, and is fresh, which also mends an earlier error.
        return none_proved(cov.pick(pmi, ops.argmax(ops.sum(scores, 1), -1)[:, None])[:, 0])

    def _fresh(self, tile: Tile, precision: str) -> Tensor:
        """Return the digits [batch, count, sent digits] of some good fresh reports."""
        terms = self._codebook.fresh.terms
        digits, scores = self._starts(tile, precision)
        if not terms.count:
            return ops.pad(digits, [(0, 0), (0, 0), (0, 1)])
        start = self._entries(digits, precision)
        total = ops.repeat(start[:, :, None], terms.shape.subbands, axis=2)
        found = self._climb(tile, terms, None, Sums(total, start, scores, digits))
        return ops.concatenate([found[..., :2], _scales(found), found[..., 2:]], axis=-1)

    def _moves(self, report: TrackedReport, tile: Tile, precision: str) -> Tensor:
        """Return the digits [batch, count, 1 + 2 terms] of some good moves."""
        parts = ops.cast(report.total(tile.state), backend.REAL[precision]) / ENTRY
        total = ops.swapaxes(backend.to_complex(parts[..., 0], parts[..., 1]), 2, 3)
        digits = tile.state[:, :1, 1:3]
        total, start, digits = (
            ops.repeat(x, self._kept, axis=1)
            for x in (total[:, None], self._entries(digits, precision), digits)
        )
        scores = 0 * tile.noise[:, :1] + backend.like(
            [0] + [-np.inf] * (self._kept - 1), tile.noise
        )
        found = self._climb(
            tile, report.moves, tile.state[:, 0, -1], Sums(total, start, scores, digits)
        )
        return ops.concatenate([_scales(found), found[..., 2:]], axis=-1)

    def _climb(self, tile: Tile, terms: Terms, place: Tensor, sums: Sums) -> Tensor:
        """Go on from the same sums at each scale, and return the digits of where they end."""
        sums = sums._replace(digits=ops.pad(sums.digits, [(0, 0), (0, 0), (0, 2 * terms.count)]))
        both = Sums(*(ops.concatenate([x, x], axis=1) for x in sums))
        return Climb(tile, terms, place, self._codebook.equal_gain)(both).digits

    def _starts(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        """Return the digits [batch, kept, 2] and the scores [batch, kept] of the best starts."""
        start, band = self._codebook.fresh.start, ops.sum(tile.covariance, axis=1, keepdims=True)
        words, partners = min(SHORTLIST, start.radices[0]), start.radices[1]
        strong = shortlist_of(
            start.code, lambda w: gains(band, w[..., 0]), words, self._listed_at_once, precision
        )
        # The smallest code has too few words to fill the places, so they repeat.
        order = np.arange(max(words * partners, self._kept)) % (words * partners)
        strong = ops.take(strong[:, 0], backend.like(order // partners, strong), axis=1)
        digits = ops.stack([strong, 0 * strong + backend.like(order % partners, strong)], axis=-1)
        w = (
            ops.swapaxes(self._entries(digits, precision), -1, -2)[:, None]
            * start.code.num_ant**-0.5
        )
        scores, best = ops.top_k(score(tile.wideband(), w)[:, 0], self._kept)
        return cov.pick(digits, ops.cast(best, "int32")), scores

    def _entries(self, digits: Tensor, precision: str) -> Tensor:
        """Map the digits [..., 2] of starts to their entries [..., rank, ports]."""
        symbols = self._codebook.fresh.start.symbols(digits)
        return entries_of(ops.swapaxes(symbols, -1, -2), precision)


def _scales(digits: Tensor) -> Tensor:
    """Return the scale [batch, sums, 1] of each sum that a climb gives."""
    kept = digits.shape[1] // 2
    return 0 * digits[..., :1] + ops.arange(digits.shape[1], dtype="int32")[:, None] // kept
