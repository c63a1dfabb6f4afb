"""Adding terms one at a time, to several sums at once."""

from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.sums.shaping import shaped
from sionna_cp.codebooks.sums.terms import AMPLITUDE, FIELD, Terms
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.tile import Tile

#: The candidates that are scored at each term, for each sum that is kept.
SCORED = 6
# The share of the gain that the gradient promises which a term is expected to bring.
_TRUST = 0.4
# Keeps the phase of a nearly cancelled entry from promising too much.
_SMALLEST_ENTRY = 0.3


class Sums(NamedTuple):
    """Sums in the making, [batch, sums, ...]: those at the first scale, then the second's."""

    #: [batch, sums, num_subbands, rank, ports], with entries of about 1.
    total: Tensor
    #: [batch, sums, rank, ports], the start's entries, which turn every term.
    start: Tensor
    #: [batch, sums], over all subbands. A sum that only fills a place has minus infinity.
    score: Tensor
    #: [batch, sums, 2 + 2 * terms]: the start's digits, and the terms'.
    digits: Tensor


def entries_of(symbols: Tensor, precision: str) -> Tensor:
    """Map symbols [...] to complex numbers of size 1."""
    angles = ops.cast(symbols, backend.REAL[precision]) * (2 * np.pi / FIELD)
    return backend.to_complex(ops.cos(angles), ops.sin(angles))


class Climb:
    """A beam search. The gradient, correlated with all words, says which terms to score."""

    def __init__(self, tile: Tile, terms: Terms, place: Tensor, equal_gain: bool) -> None:
        """`place` [batch] is the report's in the schedule. It is None without tracking."""
        self._tile, self._terms, self._equal_gain = tile, terms, equal_gain
        self._place = backend.as_tensor(0, "int32") if place is None else place[:, None]
        self._precision = backend.precision_of(tile.noise)
        self._scales = len(terms.amplitudes)

    def __call__(self, sums: Sums) -> Sums:
        return Sums(*ops.fori_loop(0, self._terms.count, self._add, tuple(sums)))

    def _add(self, term: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        sums, rank = Sums(*carried), self._terms.shape.rank
        kept = sums.score.shape[1] // self._scales
        amplitudes = backend.like(self._terms.amplitudes.repeat(kept, 0) / AMPLITUDE, sums.score)
        amplitude = ops.take(amplitudes, term, axis=1)
        parent, stream, port, band, word = self._propose(sums, term, amplitude)
        joins = ops.arange(rank, dtype="int32") == stream[..., None]
        sizes = ops.where(joins, ops.take(amplitude, parent, axis=0)[..., None], 0.0)
        turned = cov.times(cov.pick(sums.start, parent), sizes[..., None])
        tried = cov.pick(sums.total, parent) + word[:, :, :, None] * turned[:, :, None]
        scores = ops.sum(scorer.score(self._tile, self._precoders(tried)), axis=1)
        scores = ops.where(ops.isinf(cov.pick(sums.score, parent)), -np.inf, scores)

        best = self._best_of_each_scale(scores, kept)
        parent = cov.pick(parent, best)
        digits, slot = (
            cov.pick(sums.digits, parent),
            ops.arange(sums.digits.shape[2], dtype="int32"),
        )
        for offset, digit in ((2, port), (3, band * rank + stream)):
            digits = ops.where(slot == 2 * term + offset, cov.pick(digit, best)[..., None], digits)
        return cov.pick(tried, best), cov.pick(sums.start, parent), cov.pick(scores, best), digits

    def _propose(self, sums: Sums, term: Tensor, amplitude: Tensor) -> tuple[Tensor, ...]:
        """Return each candidate's sum, stream, port word and band word, all [batch, count].

        Last come their entries, [batch, count, num_subbands, ports].
        """
        terms, (batch, count, subbands, rank, _) = self._terms, sums.total.shape
        sizes = ops.take(backend.like(terms.words, sums.digits), term, axis=0)
        # Terms differ in size by a bit. The smaller have words to spare, which must not be chosen.
        ports, bands = (
            ops.arange(most, dtype="int32") for most in terms.words.max(axis=0).tolist()
        )
        across = entries_of(terms.port_symbols(term, self._place, ports), self._precision)
        along = terms.band_symbols(
            term,
            self._place[..., None],
            (bands % sizes[1])[:, None],
            ops.arange(subbands, dtype="int32"),
        )
        along = entries_of(along, self._precision)
        parts = ops.concatenate([ops.real(along), ops.imag(along)], axis=-1)

        pull = self._pull(sums.total) * ops.conj(sums.start)[:, :, None]
        # [batch, 2 num_subbands, sums * rank * port words]
        seen = ops.concatenate(scorer.response(ops.swapaxes(pull, 1, 2), ops.conj(across)), axis=1)
        seen = ops.reshape(seen, (batch, 2 * subbands, -1))
        rise = ops.reshape(ops.max(ops.matmul(parts, seen), axis=1), (batch, count, rank, -1))
        promise = sums.score[..., None, None] + 2 * _TRUST * amplitude[:, None, None] * rise
        promise = ops.reshape(ops.where(ports < sizes[0], promise, -np.inf), (batch, -1))
        chosen = self._best_of_each_scale(promise, SCORED * count // self._scales)

        each = ports.shape[0]
        fits = ops.matmul(parts, ops.swapaxes(cov.pick(ops.swapaxes(seen, 1, 2), chosen), 1, 2))
        port = chosen % each % sizes[0]
        band = ops.cast(ops.argmax(fits, axis=1), "int32") % sizes[1]
        word = _rows(along, band)[..., None] * _rows(across, port)[:, :, None]
        return chosen // (each * rank), chosen // each % rank, port, band, word

    def _best_of_each_scale(self, values: Tensor, count: int) -> Tensor:
        """Map [batch, scales * size] to the positions [batch, scales * count] of the largest."""
        apart = ops.reshape(values, (values.shape[0], self._scales, -1))
        best = ops.cast(ops.top_k(apart, min(count, apart.shape[2]))[1], "int32")
        first = ops.arange(self._scales, dtype="int32")[:, None] * apart.shape[2]
        return ops.reshape(best + first, (values.shape[0], -1))

    def _precoders(self, total: Tensor) -> Tensor:
        """Map sums as `Sums` holds them to precoders as the scorer takes them."""
        return shaped(ops.transpose(total, (0, 2, 1, 4, 3)), self._equal_gain)

    def _pull(self, total: Tensor) -> Tensor:
        """Return the derivative of the score by the conjugate of `total`, in the same shape."""
        rank, n = total.shape[3:]
        total = ops.transpose(total, (0, 2, 1, 4, 3))
        w = shaped(total, False)
        sent = shaped(total, True) if self._equal_gain else w
        pull = scorer.gradient(self._tile, sent)
        if self._equal_gain:
            pull = pull - cov.times(sent, n * ops.real(ops.conj(sent) * pull))
            pull = cov.times(pull, 1 / (ops.sqrt(n * cov.power(w)) + _SMALLEST_ENTRY))
        w, pull = ops.unstack(w, axis=4), ops.unstack(pull, axis=4)

        def inner(u: Tensor, v: Tensor) -> Tensor:
            return ops.sum(ops.conj(u) * v, axis=-1, keepdims=True)

        found = []
        for i in range(rank):
            # A column cannot move along the earlier ones, and pushes the later ones aside.
            free = pull[i] - sum(x * inner(x, pull[i]) for x in w[: i + 1])
            free = free - sum(w[k] * inner(pull[k], w[i]) for k in range(i + 1, rank))
            found.append(cov.times(free, cov.inverse_or_zero(ops.real(inner(w[i], total[..., i])))))
        return ops.swapaxes(ops.stack(found, axis=3), 1, 2)


def _rows(words: Tensor, index: Tensor) -> Tensor:
    """Map words [count, length], or each channel's own, and [batch, picks] to their rows."""
    return ops.take(words, index, axis=0) if len(words.shape) == 2 else cov.pick(words, index)
