"""The exhaustive search of DFT beams on a large array, at O(n) products for each beam.

A DFT beam gives the same phase difference to all pairs of ports with the same lag, or spacing. So
the covariance is first summed over each lag, which saves the n^2 products of `w^H R w`.
"""

from collections.abc import Callable

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.search.method import Task
from sionna_cp.search.methods.listing import Listing
from sionna_cp.search.scorer import response
from sionna_cp.search.tile import Tile

_FEWEST_PORTS = 96


class LagListing(Listing):
    """Scores every beam of a `DFTCodebook` from the covariance's sums over lags."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, DFTCodebook)
        positions, n = task.codebook.generator, task.codebook.num_ant
        first, second = np.triu_indices(n)
        spacings = positions[:, second] - positions[:, first]
        lags = np.unique(spacings, axis=1, return_inverse=True)[1].ravel()
        #: [lags, n], each pair's index in the flattened covariance, and its weight in the sum.
        self._entries, self._weights = np.zeros((2, lags.max() + 1, n), np.int32)
        self._entries[lags, first] = first * n + second
        self._weights[lags, first] = 1 + (first < second)
        #: [2, lags], the two ports of one pair with each lag.
        self._ports = np.divmod(self._entries.max(axis=1), n)

    @classmethod
    def serves(cls, task: Task) -> bool:
        is_large = task.codebook.num_ant >= _FEWEST_PORTS and not task.has_few_rows
        return is_large and isinstance(task.codebook, DFTCodebook)

    @staticmethod
    def cost(task: Task) -> tuple[int, int]:
        return task.num_subbands, 4 * task.codebook.num_ant

    def scorer_for(self, tile: Tile) -> Callable[[Tensor], Tensor]:
        batch, subbands, n, _ = tile.covariance.shape
        # XLA would make a transposed copy to gather along any axis but the first.
        starts = n * n * ops.arange(batch * subbands, dtype="int32")
        entries = starts[:, None, None] + backend.like(self._entries, starts)

        def summed(part: Tensor) -> Tensor:
            pairs = ops.take(ops.ravel(part), entries) * backend.like(self._weights, part)
            return ops.reshape(ops.sum(pairs, axis=-1), (batch, subbands, -1))

        sums = backend.to_complex(*(summed(f(tile.covariance)) for f in (ops.real, ops.imag)))

        def gains(w: Tensor) -> Tensor:
            first, second = (ops.take(w[..., 0], ports, axis=1) for ports in self._ports)
            return response(sums, ops.conj(first) * second)[0]

        return gains
