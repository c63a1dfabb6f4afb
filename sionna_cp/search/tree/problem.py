"""Rewrites the gain as a sum of costs, one for each antenna, as in sphere decoding.

For unit-modulus c, `c^H R c = constant - sum_i |pivot_i c_i - rows_i . c|^2`, where row i involves
only the antennas before i. So the cost of a prefix is a lower bound on that of every codeword that
starts with it. docs/search.md derives this.
"""

from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.fields import Field
from sionna_cp.codebooks.phases import FreeSymbols
from sionna_cp.search import covariance as cov

_ASCENT_STEPS = 6
# The least squared pivot, as a fraction of the row's 1-norm. A lower floor certifies more channels,
# but loses more gain on the others.
_PIVOT_FLOOR = 0.55


class TreeProblem(NamedTuple):
    """A batch of searches. Antennas are in search order, and the first `count` are free."""

    #: [batch, num_ant], the antenna at each position.
    order: Tensor
    #: [batch, count], the pivots of the free antennas.
    pivots: Tensor
    #: [batch, count, 3, 3 count]. At a level, (cosine, sine, symbol) @ this is added to a state.
    updates: Tensor
    #: [batch, count, num_ant], which maps the free symbols to all symbols.
    encoder: Tensor
    #: [batch, 2 num_ant, 2 (num_ant - count)], which maps a codeword's cosines and sines to the
    #: residuals of the antennas that are not free.
    tail: Tensor
    #: [batch]. Cost differences below this are rounding errors.
    tolerance: Tensor


def build_problem(code: FreeSymbols, covariance: Tensor) -> TreeProblem:
    """Prepare the searches of `code` on covariances [batch, num_ant, num_ant]."""
    n, count = covariance.shape[-1], code.count
    reference = ops.fori_loop(
        0,
        _ASCENT_STEPS,
        lambda _, f: cov.phases_of(cov.apply(covariance, f)),
        cov.phases_of(cov.strongest_column(covariance)),
    )
    coupling = covariance * backend.like(1 - np.eye(n), covariance)
    order = ops.cast(ops.argsort(-cov.power(cov.apply(coupling, reference)), axis=-1), "int32")
    coupling = ops.swapaxes(cov.pick(ops.swapaxes(cov.pick(coupling, order), 1, 2), order), 1, 2)
    pivots, rows = _eliminate(coupling, cov.pick(reference, order))

    real, imag = ops.swapaxes(ops.real(rows), 1, 2), ops.swapaxes(ops.imag(rows), 1, 2)
    own, other = real[:, :count, :count], imag[:, :count, :count]
    zero = ops.zeros_like(own)
    record = zero + backend.like(np.eye(count), own)
    updates = ops.stack(
        [
            ops.concatenate(parts, axis=-1)
            for parts in ([own, other, zero], [-other, own, zero], [zero, zero, record])
        ],
        axis=2,
    )
    own = (real - pivots[:, None] * backend.like(np.eye(n), real))[..., count:]
    other = imag[..., count:]
    tail = ops.concatenate(
        [ops.concatenate([own, other], axis=-1), ops.concatenate([-other, own], axis=-1)], axis=1
    )
    tolerance = 8 * float(np.finfo(backend.dtype_of(real)).eps) * ops.sum(ops.square(pivots), -1)
    return TreeProblem(order, pivots[:, :count], updates, _encoder(code, order), tail, tolerance)


def _eliminate(coupling: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    """Complete the square for each antenna, from the last to the first.

    The results are the pivots [batch, n] and the rows [batch, n, n]. As every |c_i| is 1, any
    positive pivot is valid. The one that zeroes the cost of the near-optimal `reference` [batch, n]
    prunes best. A floor keeps it from being so small that the remaining rows blow up.
    """
    n = coupling.shape[-1]
    positions = ops.arange(n, dtype="int32")

    def step(done: Tensor, state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        matrix, pivots = state
        i = n - 1 - done
        before = ops.cast(positions < i, backend.dtype_of(pivots))
        row = cov.times(ops.take(matrix, i, axis=1), before)
        tight = ops.sqrt(cov.power(ops.sum(row * reference, axis=-1)))
        floor = _PIVOT_FLOOR * ops.sum(ops.sqrt(cov.power(row)), axis=-1)
        pivot = ops.sqrt(ops.maximum(tight, floor))[:, None]
        row = cov.times(row, cov.inverse_or_zero(pivot))
        # Row i is no longer needed, so it can hold the result.
        updated = matrix + ops.conj(row)[:, :, None] * row[:, None, :]
        here = positions == i
        return ops.where(here[:, None], row[:, None, :], updated), ops.where(here, pivot, pivots)

    rows, pivots = ops.fori_loop(0, n, step, (coupling, ops.zeros_like(ops.real(reference))))
    return pivots, rows


def _encoder(code: FreeSymbols, order: Tensor) -> Tensor:
    """Return the Lagrange interpolation weights [batch, count, num_ant].

    They map the symbols of the first `count` antennas in `order` to the symbols of all antennas.
    """
    (batch, n), count, p = order.shape, code.count, code.modulus
    # Products of symbols are summed in floating point, which must hold them exactly.
    dtype = "float32" if count * p * p < 2**21 else "float64"
    free = ops.broadcast_to(backend.as_tensor(np.eye(count), dtype), (batch, count, count))
    if count == n:
        return free
    field = Field(p)
    points = ops.take(backend.like(code.points, order), order, axis=0)
    differences = (points[:, None, :] - points[:, :count, None]) % p
    logs = ops.take(backend.like(field.logs, order), differences, axis=0)
    totals = ops.sum(logs, axis=1)
    exponents = totals[:, None, count:] - logs[..., count:] - totals[:, :count, None]
    weights = ops.take(backend.as_tensor(field.powers, dtype), exponents % (p - 1), axis=0)
    return ops.concatenate([free, weights], axis=-1)
