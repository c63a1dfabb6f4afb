"""NR's combinatorial index of a subset, and helpers that count and rank entries."""

import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops


def _binomials(size: int, count: int) -> np.ndarray:
    """Return the binomial coefficients C(y, k), indexed by [k, y], as [count + 1, size]."""
    return np.array([[math.comb(y, k) for y in range(size)] for k in range(count + 1)])


def tally(mask: Tensor) -> Tensor:
    """Count the true entries of booleans [..., size], as int32 [...]."""
    return ops.sum(ops.cast(mask, "int32"), axis=-1)


def running_tally(mask: Tensor) -> Tensor:
    """Return the cumulative count of the true entries of [..., size], as int32 [..., size]."""
    return ops.cumsum(ops.cast(mask, "int32"), axis=-1)


def members_of(index: Tensor, size: int, count: int) -> Tensor:
    """Map combinatorial indices [...] to ascending subsets [..., count] of range(size)."""
    members = [index[..., None][..., :0]]
    for row in _binomials(size, count)[:0:-1]:
        binomials = backend.like(row, index)
        largest = tally(binomials <= index[..., None]) - 1
        index = index - ops.take(binomials, largest, axis=0)
        members.append(size - 1 - largest[..., None])
    return ops.concatenate(members, axis=-1)


def index_of(chosen: Tensor, count: int) -> Tensor:
    """Map masks [..., size] with `count` true entries to their combinatorial indices [...]."""
    size = chosen.shape[-1]
    left = ops.where(chosen, count + 1 - running_tally(chosen), 0)
    table = backend.like(_binomials(size, count)[:, ::-1].ravel(), left)
    terms = ops.take(table, left * size + ops.arange(size, dtype="int32"), axis=0)
    return ops.sum(ops.where(chosen, terms, 0), axis=-1)


def places_of(values: Tensor) -> Tensor:
    """Return each value's position [..., size] in a stable descending sort, counted from 0."""
    earlier = backend.as_tensor(np.tri(values.shape[-1], k=-1), "bool")
    own, other = values[..., :, None], values[..., None, :]
    return tally((other > own) | ((other == own) & earlier))
