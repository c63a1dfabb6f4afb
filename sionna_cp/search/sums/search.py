"""The search for a sum: it picks starting codewords, adds terms, and takes the best report."""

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
    uncertified,
)
from sionna_cp.search.methods.exhaustive import shortlist_of
from sionna_cp.search.scorer import gains, score
from sionna_cp.search.sums.beam import SCORED, BeamSearch, Sums, entries_of
from sionna_cp.search.tile import Tile

_MOST_CHANNELS = 8
# The beam width at each scale. It is doubled for a report with few terms and no tracking.
_BEAM_WIDTH, _FEW_TERMS = 4, 4


class SumSearch(Method):
    """Runs a beam search over terms, from the best wideband codewords, at both amplitude scales.

    With tracking, a second beam search starts from the last precoder, and gives updates that
    compete with the fresh reports.
    """

    compiles_slowly = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, SumCodebook)
        self._codebook, n = task.codebook, task.codebook.num_ant
        if task.options.exact:
            raise ValueError(
                f"exact must be False for {task.codebook!r}, which has no exact search."
            )
        is_short = task.codebook.num_terms <= _FEW_TERMS and not task.codebook.tracking
        self._width = _BEAM_WIDTH * (1 + is_short)
        floats = SCORED * self._width * task.codebook.report.shape.entries
        self.channels = min(_MOST_CHANNELS, channels_per_tile(floats))
        self._listed_at_once = max(SHORTLIST, min(1024, 8 * TILE_ELEMENTS // n**2))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, SumCodebook)

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        report, subsampled_tile = self._codebook.report, tile.subsampled()
        fresh = self._fresh(subsampled_tile, precision)
        batch, count, _ = fresh.shape
        if isinstance(report, TrackedReport):
            updates = self._updates(report, subsampled_tile, precision)
            is_update = backend.like(np.repeat([0, 1], [count, updates.shape[1]]), fresh)[:, None]
            parts = (
                ops.repeat(tile.state[:, None], is_update.shape[0], axis=1),
                ops.repeat(is_update[None], batch, axis=0),
                ops.pad(fresh, [(0, 0), (0, updates.shape[1]), (0, 0)]),
                ops.pad(updates, [(0, 0), (count, 0), (0, 0)]),
            )
            pmi = report.advance(*(ops.reshape(x, (-1, *x.shape[2:])) for x in parts))
        else:
            pmi = report.pmi_of(ops.reshape(fresh, (batch * count, -1)))
        pmi = ops.reshape(pmi, (batch, -1, *pmi.shape[1:]))
        scores = score(tile, self._codebook.compute(ops.swapaxes(pmi, 1, 2), precision))
        # Fresh reports come first and so win a tie, as they also clear earlier feedback bit errors.
        return uncertified(cov.pick(pmi, ops.argmax(ops.sum(scores, 1), -1)[:, None])[:, 0])

    def _fresh(self, tile: Tile, precision: str) -> Tensor:
        """Return the digits [batch, count, sent digits] of some good fresh reports."""
        terms = self._codebook.fresh.terms
        digits, scores = self._starts(tile, precision)
        if not terms.count:
            return ops.pad(digits, [(0, 0), (0, 0), (0, 1)])
        start = self._entries(digits, precision)
        total = ops.repeat(start[:, :, None], terms.shape.precoders, axis=2)
        found = self._beam_search(tile, terms, None, Sums(total, start, scores, digits))
        return ops.concatenate([found[..., :2], _scales(found), found[..., 2:]], axis=-1)

    def _updates(self, report: TrackedReport, tile: Tile, precision: str) -> Tensor:
        """Return the digits [batch, count, 1 + 2 terms] of some good updates."""
        parts = ops.cast(report.carried(tile.state), backend.REAL[precision]) / ENTRY
        total = ops.swapaxes(backend.to_complex(parts[..., 0], parts[..., 1]), 2, 3)
        digits = tile.state[:, :1, 1:3]
        total, start, digits = (
            ops.repeat(x, self._width, axis=1)
            for x in (total[:, None], self._entries(digits, precision), digits)
        )
        scores = 0 * tile.noise[:, :1] + backend.like(
            [0] + [-np.inf] * (self._width - 1), tile.noise
        )
        found = self._beam_search(
            tile, report.moves, tile.state[:, 0, -1], Sums(total, start, scores, digits)
        )
        return ops.concatenate([_scales(found), found[..., 2:]], axis=-1)

    def _beam_search(self, tile: Tile, terms: Terms, report_index: Tensor, sums: Sums) -> Tensor:
        """Run the beam search from `sums` at both scales, and return the final sums' digits."""
        sums = sums._replace(digits=ops.pad(sums.digits, [(0, 0), (0, 0), (0, 2 * terms.count)]))
        both = Sums(*(ops.concatenate([x, x], axis=1) for x in sums))
        return BeamSearch(tile, terms, report_index, self._codebook.equal_gain)(both).digits

    def _starts(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        """Return the digits [batch, width, 2] and scores [batch, width] of the best starts."""
        start, wideband = (
            self._codebook.fresh.start,
            ops.sum(tile.covariance, axis=1, keepdims=True),
        )
        num_codewords, partners = min(SHORTLIST, start.radices[0]), start.radices[1]
        strong = shortlist_of(
            start.code,
            lambda w: gains(wideband, w[..., 0]),
            num_codewords,
            self._listed_at_once,
            precision,
        )
        # The smallest panel code has too few codewords to fill the beam, so they are repeated.
        order = np.arange(max(num_codewords * partners, self._width)) % (num_codewords * partners)
        strong = ops.take(strong[:, 0], backend.like(order // partners, strong), axis=1)
        digits = ops.stack([strong, 0 * strong + backend.like(order % partners, strong)], axis=-1)
        w = (
            ops.swapaxes(self._entries(digits, precision), -1, -2)[:, None]
            * start.code.num_ant**-0.5
        )
        scores, best = ops.top_k(score(tile.wideband(), w)[:, 0], self._width)
        return cov.pick(digits, ops.cast(best, "int32")), scores

    def _entries(self, digits: Tensor, precision: str) -> Tensor:
        """Map the digits [..., 2] of starts to their entries [..., rank, ports]."""
        symbols = self._codebook.fresh.start.symbols(digits)
        return entries_of(ops.swapaxes(symbols, -1, -2), precision)


def _scales(digits: Tensor) -> Tensor:
    """Return the index [batch, sums, 1] of the amplitude scale of each sum in the beam."""
    width = digits.shape[1] // 2
    return 0 * digits[..., :1] + ops.arange(digits.shape[1], dtype="int32")[:, None] // width
