"""The exhaustive search of a long CP code of low degree, without building any codeword.

The gain is a sum over pairs of antennas, `R[a, b] z^(f(b) - f(a))`, with `z = exp(2 pi j / q)`.
Pairs whose evaluation points are the same distance apart share the factor of f_1, so they are
summed first, for all f_2 and f_3. That is one matrix product, and the sum over distances is
another. Coefficients of opposite sign share their cosines and sines. A codeword then takes about
n + q / 2 multiplications instead of n^2, whatever the channel's rank.
"""

import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import index_to_digits
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.phases import modular_product
from sionna_cp.search.method import TILE_ELEMENTS, Method, Task, channels_per_tile
from sionna_cp.search.methods.streams import ROUNDS
from sionna_cp.search.tile import Tile

# Limits on the number of codewords times q. A subband then takes about a tenth of a second, or
# some seconds with `exact`.
_AFFORDABLE, _AFFORDABLE_IF_EXACT = 3 << 30, 1 << 37
# With fewer codewords, the plain exhaustive search ends before this one has compiled. With a
# larger field, a single step of q^3 codewords is too large.
_FEWEST, _LARGEST_FIELD = 1 << 15, 257
# With this many antennas fixed by the others, the tree prunes badly.
_FIXED = 10


class TransformListing(Method):
    """Searches a CP code over a prime field exhaustively, if its degree is at least 3."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, CPCodebook)
        generator, n, q = task.codebook.generator, task.codebook.num_ant, task.codebook.q
        self._q = q
        # For each distance d up to q / 2, an antenna is paired with the one whose evaluation point
        # is d larger. If there is none, it is paired with itself, and that pair is masked out.
        antenna_at = np.full(q, -1)
        antenna_at[generator[0]] = np.arange(n)
        partners = antenna_at[(generator[0] + np.arange(1, q // 2 + 1)[:, None]) % q]
        self._exists, partners = partners >= 0, np.where(partners >= 0, partners, np.arange(n))
        self._pairs = (np.arange(n) * n + partners).astype(np.int32)
        #: [degree, distance, antenna], what each coefficient adds to a pair's phase.
        self._steps = (generator[:, partners] - generator[:, None]) % q
        self.channels = channels_per_tile(max(task.num_subbands * task.listed, task.input_floats))

    @classmethod
    def serves(cls, task: Task) -> bool:
        code = task.codebook
        return isinstance(code, CPCodebook) and code.q == code.p and 3 <= code.k < code.num_ant

    @classmethod
    def suits(cls, task: Task) -> bool:
        code = task.codebook
        assert isinstance(code, CPCodebook)
        most = _AFFORDABLE_IF_EXACT if task.options.exact else _AFFORDABLE
        if task.num_streams > 1:  # Each stream is searched for in every round.
            most //= len(ROUNDS) * task.num_streams
        is_long = code.num_ant - code.k - 1 >= _FIXED
        return is_long and code.q <= _LARGEST_FIELD and _FEWEST <= task.listed <= most // code.q

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, None]:
        q, n, degree = self._q, self.task.codebook.num_ant, len(self._steps)
        pairs = ops.take(ops.reshape(tile.covariance, (-1, n * n)), self._pairs, axis=1)
        pairs = pairs * backend.like(self._exists, pairs)
        count, highs = pairs.shape[0], q ** (degree - 3)
        # A job is one channel with all its coefficients above f_3 fixed.
        steps = math.ceil(count * highs / max(1, TILE_ELEMENTS // q**3))
        chunk = math.ceil(count * highs / steps)

        def best_of_each_f3(start: Tensor) -> Tensor:
            jobs = ops.minimum(start + ops.arange(chunk, dtype="int32"), count * highs - 1)
            rotated = ops.take(pairs, jobs // highs, axis=0)
            if degree > 3:
                rotated = self._rotated(rotated, index_to_digits(jobs % highs, (q,) * (degree - 3)))
            a, b, c, d = self._planes(*self._for_each_f3(rotated))
            return ops.max(ops.maximum(a + b + ops.abs(c + d), a - b + ops.abs(c - d)), axis=0)

        tops = ops.map(best_of_each_f3, ops.arange(steps, dtype="int32") * chunk)
        tops = ops.reshape(ops.ravel(tops)[: count * highs * q], (count, -1))
        digits = index_to_digits(ops.argmax(tops, axis=1), (q,) * (degree - 2))
        upper = ops.concatenate([digits[:, -1:], digits[:, :-1]], axis=1)
        return ops.concatenate([self._best_lower(self._rotated(pairs, upper)), upper], axis=1), None

    def _best_lower(self, pairs: Tensor) -> Tensor:
        """Map pairs [count, distances, n] to the best f_1 and f_2, [count, 2]."""
        a, b, c, d = self._planes(*(ops.moveaxis(f(pairs), 0, 2) for f in (ops.real, ops.imag)))
        gains = ops.concatenate([a + b + c + d, a + b - c - d, a - b + c - d, a - b - c + d])
        half = self._q // 2 + 1
        index = index_to_digits(ops.argmax(gains, axis=0), (2, 2, half, half))
        return (1 - 2 * index[:, :2]) * index[:, 2:] % self._q

    def _rotated(self, pairs: Tensor, highest: Tensor) -> Tensor:
        """Apply the highest coefficients [count, some] to pairs [count, distances, n]."""
        steps = self._steps[-highest.shape[1] :]
        symbols = modular_product(highest, steps.reshape(len(steps), -1), self._q)
        roots = backend.like(self._roots(np.arange(self._q)), pairs)
        return pairs * ops.reshape(ops.take(roots, symbols, axis=0), pairs.shape)

    def _for_each_f3(self, pairs: Tensor) -> tuple[Tensor, Tensor]:
        """Apply every value of f_3 to pairs [count, distances, n].

        The results are the real and the imaginary part, each [distances, n, count * q].
        """
        real, imag = (ops.moveaxis(f(pairs), 0, 2)[..., None] for f in (ops.real, ops.imag))
        phasors = self._roots(self._steps[2][..., None, None] * np.arange(self._q))
        cos, sin = backend.like(phasors.real, real), backend.like(phasors.imag, real)
        shape = (*pairs.shape[1:], -1)
        return (
            ops.reshape(real * cos - imag * sin, shape),
            ops.reshape(real * sin + imag * cos, shape),
        )

    def _planes(self, real: Tensor, imag: Tensor) -> list[Tensor]:
        """Map pairs [distances, n, count] to a, b, c and d, [(f_1, f_2) up to q / 2, count].

        Up to a constant and a factor, the gain at (s f_1, t f_2) is `a + s b + t c + s t d`.
        """
        half, distances = np.arange(self._q // 2 + 1), len(self._pairs)
        first = self._roots(np.outer(half, np.arange(1, distances + 1)))
        second = self._roots(half[:, None] * self._steps[1][:, None])

        def plane(outer: np.ndarray, inner: np.ndarray, part: Tensor) -> Tensor:
            sums = ops.reshape(ops.matmul(backend.like(inner, part), part), (distances, -1))
            return ops.reshape(ops.matmul(backend.like(outer, part), sums), (-1, part.shape[2]))

        return [
            plane(first.real, second.real, real),
            plane(-first.imag, second.real, imag),
            plane(-first.real, second.imag, imag),
            plane(-first.imag, second.imag, real),
        ]

    def _roots(self, symbols: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(2j * np.pi * (symbols % self._q) / self._q))
