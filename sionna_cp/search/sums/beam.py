"""The beam search over the terms of a sum.

Each step adds one term, and keeps the best few partial sums at each amplitude scale. Scoring every
possible term would be too slow. So, as in matching pursuit, the gradient of the score is correlated
with the term's dictionary, and only the most promising candidates are scored. A dictionary entry is
the product of a port word (a beam) and a band word (a delay and a phase).
"""

from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.sums.shaping import shaped
from sionna_cp.codebooks.sums.terms import AMPLITUDE, FIELD, Terms
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.tile import Tile

#: The number of candidates that are scored at each term, for each partial sum in the beam.
SCORED = 6
# A term is expected to bring this fraction of the improvement that the gradient predicts.
_DAMPING = 0.4
# With equal gain, this bounds the gradient at an entry near zero, whose phase is very sensitive.
_SMALLEST_ENTRY = 0.3
# With several intervals, one in `_BEAM_SHARE` port words is tried, but at least `_FEWEST_BEAMS`.
_BEAM_SHARE, _FEWEST_BEAMS = 8, 16


class Sums(NamedTuple):
    """The partial sums in the beam. Those of the first amplitude scale precede the second's."""

    #: [batch, sums, num_subbands, rank, ports], with entries of magnitude about 1.
    total: Tensor
    #: [batch, sums, rank, ports], the entries of the starting codeword, which multiply every term.
    start: Tensor
    #: [batch, sums], summed over the subbands. An unused slot of the beam has minus infinity.
    score: Tensor
    #: [batch, sums, 2 + 2 * terms]: the digits of the starting codeword, then those of the terms.
    digits: Tensor


def entries_of(symbols: Tensor, precision: str) -> Tensor:
    """Map symbols [...] to complex numbers of unit magnitude."""
    angles = ops.cast(symbols, backend.REAL[precision]) * (2 * np.pi / FIELD)
    return backend.to_complex(ops.cos(angles), ops.sin(angles))


class BeamSearch:
    """Adds all terms to a set of partial sums, one term at a time."""

    def __init__(self, tile: Tile, terms: Terms, report_index: Tensor, equal_gain: bool) -> None:
        """`report_index` [batch] is the position in the restart cycle, or None if fresh."""
        self._tile, self._terms, self._equal_gain = tile, terms, equal_gain
        self._report_index = (
            backend.as_tensor(0, "int32") if report_index is None else report_index[:, None]
        )
        self._precision = backend.precision_of(tile.noise)
        self._scales = len(terms.amplitudes)

    def __call__(self, sums: Sums) -> Sums:
        return Sums(*ops.fori_loop(0, self._terms.count, self._add, tuple(sums)))

    def _add(self, term: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """Extend the partial sums by one term, and keep the best at each amplitude scale."""
        sums, rank = Sums(*carried), self._terms.shape.rank
        width = sums.score.shape[1] // self._scales
        amplitudes = backend.like(self._terms.amplitudes.repeat(width, 0) / AMPLITUDE, sums.score)
        amplitude = ops.take(amplitudes, term, axis=1)
        parent, stream, port, band, word = self._propose(sums, term, amplitude)
        in_stream = ops.arange(rank, dtype="int32") == stream[..., None]
        sizes = ops.where(in_stream, ops.take(amplitude, parent, axis=0)[..., None], 0.0)
        scaled_start = cov.times(cov.pick(sums.start, parent), sizes[..., None])
        candidates = cov.pick(sums.total, parent) + word[:, :, :, None] * scaled_start[:, :, None]
        scores = ops.sum(scorer.score(self._tile, self._precoders(candidates)), axis=1)
        scores = ops.where(ops.isinf(cov.pick(sums.score, parent)), -np.inf, scores)

        best = self._best_of_each_scale(scores, width)
        parent = cov.pick(parent, best)
        digits, slot = (
            cov.pick(sums.digits, parent),
            ops.arange(sums.digits.shape[2], dtype="int32"),
        )
        for offset, digit in ((2, port), (3, band * rank + stream)):
            digits = ops.where(slot == 2 * term + offset, cov.pick(digit, best)[..., None], digits)
        return (
            cov.pick(candidates, best),
            cov.pick(sums.start, parent),
            cov.pick(scores, best),
            digits,
        )

    def _propose(self, sums: Sums, term: Tensor, amplitude: Tensor) -> tuple[Tensor, ...]:
        """Return the candidates for the next term that have the highest predicted scores.

        The results are each candidate's parent sum, stream, port word and band word, all
        [batch, count], and then its entries, [batch, count, num_subbands, ports].
        """
        terms, (batch, count, subbands, rank, _) = self._terms, sums.total.shape
        sizes = ops.take(backend.like(terms.words, sums.digits), term, axis=0)
        # Terms can differ by one bit, so indices beyond a smaller dictionary must not be chosen.
        ports, bands = (
            ops.arange(most, dtype="int32") for most in terms.words.max(axis=0).tolist()
        )
        port_words = entries_of(
            terms.port_symbols(term, self._report_index, ports), self._precision
        )
        band_words = terms.band_symbols(
            term,
            self._report_index[..., None],
            (bands % sizes[1])[:, None],
            ops.arange(subbands, dtype="int32"),
        )
        band_words = entries_of(band_words, self._precision)
        parts = ops.concatenate([ops.real(band_words), ops.imag(band_words)], axis=-1)

        gradient = self._gradient(sums.total) * ops.conj(sums.start)[:, :, None]
        correlations = ops.concatenate(
            scorer.response(ops.swapaxes(gradient, 1, 2), ops.conj(port_words)), axis=1
        )
        correlations = ops.reshape(correlations, (batch, 2 * subbands, count * rank, -1))
        correlations, tried = self._strongest_beams(correlations, ports < sizes[0])
        slope = ops.reshape(
            ops.max(ops.matmul(parts, correlations), axis=1), (batch, count, rank, -1)
        )
        predicted = sums.score[..., None, None] + 2 * _DAMPING * amplitude[:, None, None] * slope
        predicted = ops.where(tried < sizes[0], ops.reshape(predicted, (batch, -1)), -np.inf)
        chosen = self._best_of_each_scale(predicted, SCORED * count // self._scales)

        num_port_words = tried.shape[1] // (count * rank)
        band_slopes = ops.matmul(
            parts, ops.swapaxes(cov.pick(ops.swapaxes(correlations, 1, 2), chosen), 1, 2)
        )
        port = cov.pick(tried, chosen) % sizes[0]
        band = ops.cast(ops.argmax(band_slopes, axis=1), "int32") % sizes[1]
        word = _rows(band_words, band)[..., None] * _rows(port_words, port)[:, :, None]
        return chosen // (num_port_words * rank), chosen // num_port_words % rank, port, band, word

    def _strongest_beams(self, correlations: Tensor, is_valid: Tensor) -> tuple[Tensor, Tensor]:
        """Choose the port words to try with every band word, for each partial sum and stream.

        `correlations` is [batch, 2 num_subbands, sums * rank, port words]. The results are those of
        the chosen words, [batch, 2 num_subbands, chosen], and the words' indices [batch, chosen].
        """
        batch, parts, rows, words = correlations.shape
        flat = ops.reshape(correlations, (batch, parts, -1))
        if self._terms.shape.intervals == 1 or words <= _FEWEST_BEAMS:
            return flat, backend.as_tensor(np.tile(np.arange(words), (batch, rows)), "int32")
        # Over several intervals there are too many pairs of a port word and a band word.
        energy = ops.where(is_valid, ops.sum(ops.square(correlations), axis=1), -1.0)
        kept = ops.cast(ops.top_k(energy, max(_FEWEST_BEAMS, words // _BEAM_SHARE))[1], "int32")
        index = ops.reshape(kept + words * ops.arange(rows, dtype="int32")[:, None], (batch, -1))
        return ops.swapaxes(cov.pick(ops.swapaxes(flat, 1, 2), index), 1, 2), index % words

    def _best_of_each_scale(self, values: Tensor, count: int) -> Tensor:
        """Map [batch, scales * size] to the indices [batch, scales * count] of the largest."""
        by_scale = ops.reshape(values, (values.shape[0], self._scales, -1))
        best = ops.cast(ops.top_k(by_scale, min(count, by_scale.shape[2]))[1], "int32")
        first = ops.arange(self._scales, dtype="int32")[:, None] * by_scale.shape[2]
        return ops.reshape(best + first, (values.shape[0], -1))

    def _precoders(self, total: Tensor) -> Tensor:
        """Map sums as `Sums` holds them to precoders as the scorer takes them."""
        return shaped(ops.transpose(total, (0, 2, 1, 4, 3)), self._equal_gain)

    def _gradient(self, total: Tensor) -> Tensor:
        """Return the score's derivative with respect to the conjugate of `total`, in its shape."""
        rank, n = total.shape[3:]
        total = ops.transpose(total, (0, 2, 1, 4, 3))
        w = shaped(total, False)
        sent = shaped(total, True) if self._equal_gain else w
        gradient = scorer.gradient(self._tile, sent)
        if self._equal_gain:
            gradient = gradient - cov.times(sent, n * ops.real(ops.conj(sent) * gradient))
            gradient = cov.times(gradient, 1 / (ops.sqrt(n * cov.power(w)) + _SMALLEST_ENTRY))
        w, gradient = ops.unstack(w, axis=4), ops.unstack(gradient, axis=4)

        def inner(u: Tensor, v: Tensor) -> Tensor:
            return ops.sum(ops.conj(u) * v, axis=-1, keepdims=True)

        found = []
        for i in range(rank):
            # This is the chain rule through Gram-Schmidt. A change along this column or an earlier
            # one has no effect, and any other change also alters the later columns.
            projected = gradient[i] - sum(x * inner(x, gradient[i]) for x in w[: i + 1])
            projected = projected - sum(w[k] * inner(gradient[k], w[i]) for k in range(i + 1, rank))
            found.append(
                cov.times(projected, cov.inverse_or_zero(ops.real(inner(w[i], total[..., i]))))
            )
        return ops.swapaxes(ops.stack(found, axis=3), 1, 2)


def _rows(words: Tensor, index: Tensor) -> Tensor:
    """Return the rows of `words` at `index` [batch, picks].

    `words` is [count, length], or [batch, count, length] if each channel has its own.
    """
    return ops.take(words, index, axis=0) if len(words.shape) == 2 else cov.pick(words, index)
