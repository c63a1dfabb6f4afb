"""The search of block codes, by block coordinate ascent.

Each step searches one block's codewords exhaustively while the other blocks stay fixed. As a
function of that block's entries x, the gain is `x^H Q x + 2 Re(b^H x)` plus a constant. Q is the
block's part of the covariance R, and b is the linear term from the other blocks.
"""

from collections.abc import Callable

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.blocks import BlockCPCodebook
from sionna_cp.codebooks.phases import modular_product
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.search import covariance as cov
from sionna_cp.search import scorer
from sionna_cp.search.method import Method, Task, channels_per_tile, uncertified
from sionna_cp.search.methods.exhaustive import Words, exhaustive_search
from sionna_cp.search.methods.listing import Listing
from sionna_cp.search.quadratic import QuadraticGain
from sionna_cp.search.tile import Tile

_MOST_WORDS = 1 << 18
_WORDS_AT_ONCE = 2048
_ROUNDS = 3
_BEAMS = 4


class _Problem(QuadraticGain):
    """The gain, split into blocks. The last block is padded with zeros."""

    def __init__(self, matrix: Tensor, code: BlockCPCodebook, is_covariance: bool) -> None:
        missing = code.num_blocks * code.block - code.num_ant
        pads = [(0, 0), (0, missing * is_covariance), (0, missing)]
        padded = backend.to_complex(*(ops.pad(part(matrix), pads) for part in (ops.real, ops.imag)))
        super().__init__(padded, is_covariance)
        self._block = code.block

    def of_block(self, number: Tensor, others: Tensor) -> tuple[Tensor, Tensor]:
        """Return a block's part of R [batch, block, block], and its linear term [batch, block].

        `others` [batch, ports] is the current precoder, with zeros in this block.
        """
        ports = number * self._block + ops.arange(self._block, dtype="int32")
        if self.is_covariance:
            rows = ops.take(self.matrix, ports, axis=1)
            return ops.take(rows, ports, axis=2), cov.apply(rows, others)
        columns, y = ops.take(self.matrix, ports, axis=2), cov.apply(self.matrix, others)
        return cov.covariance_of(columns), ops.sum(ops.conj(columns) * y[..., None], axis=1)


class _BlockAscent(Method):
    """Block coordinate ascent. Each step is exact for its block, but the result is uncertified."""

    def __init__(self, task: Task, code: BlockCPCodebook, words: Words, roots: int) -> None:
        super().__init__(task)
        self._code, self._words, self._roots = code, words, roots
        if (count := code.p ** len(words.generator)) > _MOST_WORDS:
            raise ValueError(
                f"A block must have at most {_MOST_WORDS:,} codewords to be searched, got "
                f"{count:,} in {task.codebook!r}. Use a smaller k, or smaller blocks."
            )
        self.channels = channels_per_tile(task.num_subbands * min(count, _WORDS_AT_ONCE))
        if not task.has_few_rows:
            self.channels = min(self.channels, channels_per_tile(task.input_floats // 8))

    def _ascend(self, problem: _Problem, w: Tensor, precision: str) -> Tensor:
        """Start from the phasors `w` [batch, ports], and return digits [batch, num_digits]."""
        code, words = self._code, self._words
        block_of = backend.as_tensor(np.arange(w.shape[1]) // code.block, "int32")
        roots = np.exp(2j * np.pi * np.arange(self._roots) / self._roots)

        def improve(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            here = block_of == step % code.num_blocks
            quadratic_term, linear_term = problem.of_block(
                step % code.num_blocks, ops.where(here, 0 * w, carried[0])
            )
            digits = exhaustive_search(
                words, _added_gain(quadratic_term, linear_term, roots), 1, _WORDS_AT_ONCE, precision
            )
            correlation = ops.sum(
                ops.conj(linear_term) * words.compute(digits[:, 0], precision)[..., 0], axis=-1
            )
            root = ops.argmax(
                ops.real(correlation[:, None] * backend.like(roots, correlation)), axis=-1
            )
            symbols = ops.tile(
                (words.symbols(digits[:, 0]) + root[:, None]) % code.p, (1, code.num_blocks)
            )
            symbols = ops.where(here, symbols, carried[1])
            return ops.where(here, words.look_up(symbols, precision), carried[0]), symbols

        start = w, ops.zeros(w.shape, "int32")
        symbols = ops.fori_loop(0, _ROUNDS * code.num_blocks, improve, start)[1]
        return modular_product(symbols[:, : code.num_ant], code.to_pmi, code.p)


def _added_gain(
    quadratic_term: Tensor, linear_term: Tensor, roots: np.ndarray
) -> Callable[[Tensor], Tensor]:
    """Return a function that scores a block's codewords by what they add to the gain.

    Each codeword is scored at its best common phase among `roots`.
    """

    def score(words: Tensor) -> Tensor:
        real, imag = scorer.response(ops.conj(linear_term)[:, None], words[..., 0])
        best, abs_imag = real, ops.abs(imag)
        for root in roots[1 : len(roots) // 2 + 1].tolist():
            best = ops.maximum(best, root.real * real + root.imag * abs_imag)
        return scorer.gains(quadratic_term[:, None], words[..., 0]) + 2 * best

    return score


class BlockSearch(_BlockAscent):
    """Searches a `BlockCPCodebook`, starting near the precoder of equal-gain transmission."""

    def __init__(self, task: Task) -> None:
        code = task.codebook
        assert isinstance(code, BlockCPCodebook)
        words = Words(code.monomials[1:], np.exp(2j * np.pi * np.arange(code.p) / code.p))
        super().__init__(task, code, words, code.p)

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, BlockCPCodebook) and not task.options.exact

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        few = self.task.has_few_rows
        matrix = tile.rows if few else tile.covariance
        problem = _Problem(ops.reshape(matrix, (-1, *matrix.shape[2:])), self._code, not few)
        digits = self._ascend(problem, problem.start(), precision)
        return uncertified(ops.reshape(digits, (*matrix.shape[:2], -1)))


class RefinedBlockSearch(_BlockAscent):
    """Searches a `RefinedCodebook` with blocks, by refining the best few codewords of its base."""

    def __init__(self, task: Task) -> None:
        refined = task.codebook
        assert isinstance(refined, RefinedCodebook) and isinstance(
            refined.refinement, BlockCPCodebook
        )
        super().__init__(
            task, refined.refinement, Words(refined.refinement.monomials, refined.turns), 1
        )
        self._base = Listing(task._replace(codebook=refined.base))
        self.channels = self._base.channels

    @classmethod
    def serves(cls, task: Task) -> bool:
        has_blocks = isinstance(task.codebook, RefinedCodebook) and task.codebook.block is not None
        return has_blocks and not task.options.exact

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        codebook, base = self.task.codebook, self._base.task.codebook
        leading = tile.covariance.shape[:2]
        positions = ops.arange(_BEAMS, dtype="int32")[:, None]

        def try_beam(step: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            best, best_score, tried = carried
            beam = self._base.best(tile, precision, tried)
            w = base.compute(beam, precision)
            pmi = self._refine(tile, beam, ops.swapaxes(w, -1, -2), precision)
            score = self._score(tile, pmi, precision)
            if base.num_wideband_digits:  # Then all subbands change beams together.
                score = ops.broadcast_to(ops.sum(score, axis=1, keepdims=True), leading)
            better = (step == 0) | (score > (1 + 1e-5) * best_score)
            return (
                ops.where(better[..., None], pmi, best),
                ops.where(better, score, best_score),
                ops.where(positions == step, beam[:, :, None], tried),
            )

        start = (
            ops.zeros((*leading, codebook.num_digits), "int32"),
            ops.zeros_like(ops.real(tile.covariance[..., 0, 0])),
            ops.full((*leading, _BEAMS, base.num_digits), -1, "int32"),
        )
        return uncertified(ops.fori_loop(0, _BEAMS, try_beam, start)[0])

    def _refine(self, tile: Tile, base: Tensor, beams: Tensor, precision: str) -> Tensor:
        """Append the digits of the best refinement found to the base's PMIs.

        `beams` [..., rank, num_ant] are the codewords of those PMIs.
        """
        code, n = self._code, self._code.num_ant
        covariance = tile.covariance[:, :, None]
        if self.task.codebook.rank > 1:
            # Weight each column by the derivative of its rate with respect to its gain.
            noise = (tile.noise * tile.elements)[..., None]
            beams = cov.times(
                beams, ops.sqrt(noise / (noise + cov.gain_of(covariance, beams)))[..., None]
            )
        effective = ops.sum(ops.conj(beams)[..., None] * covariance * beams[..., None, :], axis=2)
        problem = _Problem(ops.reshape(effective, (-1, n, n)), code, True)
        ones = backend.like(
            np.ones((base.shape[0] * base.shape[1], code.num_blocks * code.block)), effective
        )
        digits = ops.reshape(self._ascend(problem, ones, precision), (*base.shape[:2], -1))
        plain, refined = (ops.concatenate([base, x], axis=-1) for x in (0 * digits, digits))
        if self.task.codebook.rank > 1:
            is_better = self._score(tile, refined, precision) > self._score(tile, plain, precision)
            refined = ops.where(is_better[..., None], refined, plain)
        return refined

    def _score(self, tile: Tile, pmi: Tensor, precision: str) -> Tensor:
        return scorer.score(tile, self.task.codebook.compute(pmi[:, :, None], precision))[..., 0]
