"""The steps that the beam search and the exact search share.

They list a node's children in order of cost, turn some of them into nodes, and complete the leaves.
A child's rank is its position in that order, as in Schnorr-Euchner enumeration.
"""

import math
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search.covariance import pick
from sionna_cp.search.tree.problem import TreeProblem


class Nodes(NamedTuple):
    """Nodes of the search tree. Each is a prefix, that is, the first symbols of a codeword."""

    #: [batch, width], infinite in unused slots.
    cost: Tensor
    #: [batch, width, 3 count]: real parts of `rows . c` so far, imaginary parts, and symbols.
    state: Tensor


class Children(NamedTuple):
    """The candidates for each node's next symbol, ranked by distance from the ideal phase."""

    #: [batch, ranks, width], rising with the rank.
    cost: Tensor
    #: [batch, width], the symbol of rank 0.
    nearest: Tensor
    #: [batch, width], +1 or -1: the side of `nearest` that rank 1 is on.
    side: Tensor


def root(problem: TreeProblem) -> Nodes:
    """Return the one node whose first symbol is 0, which fixes the common phase."""
    return Nodes(ops.zeros_like(problem.pivots[:, :1]), problem.updates[:, :1, 0])


def _phasors(symbols: Tensor, modulus: int, dtype: str) -> tuple[Tensor, Tensor]:
    angles = 2 * np.pi * np.arange(modulus) / modulus
    cos, sin = (backend.as_tensor(f(angles), dtype) for f in (np.cos, np.sin))
    return ops.take(cos, symbols, axis=0), ops.take(sin, symbols, axis=0)


def list_children(
    problem: TreeProblem, nodes: Nodes, level: Tensor, modulus: int, ranks: int
) -> Children:
    """Return the `ranks` cheapest symbols at position `level` for each node."""
    count = problem.pivots.shape[1]
    real, imag = (ops.take(nodes.state, level + shift, axis=2) for shift in (0, count))
    pivot = ops.take(problem.pivots, level, axis=1)[:, None]
    nearest = ops.cast(ops.round(ops.arctan2(imag, real) * (modulus / (2 * math.pi))), "int32")
    nearest = ops.where(nearest < 0, nearest + modulus, nearest)
    cos, sin = _phasors(nearest, modulus, backend.dtype_of(real))
    in_phase, quadrature = real * cos + imag * sin, imag * cos - real * sin

    rank = np.arange(ranks)[:, None]
    angles = 2 * np.pi / modulus * np.where(rank % 2, (rank + 1) // 2, -(rank // 2))
    pivot = pivot[:, None]
    cost = (
        nodes.cost[:, None]
        + ops.square(in_phase[:, None] - pivot * backend.like(np.cos(angles), real))
        + ops.square(ops.abs(quadrature)[:, None] - pivot * backend.like(np.sin(angles), real))
    )
    return Children(cost, nearest, ops.where(quadrature < 0, -1, 1))


def locate(counts: Tensor, indices: Tensor) -> tuple[Tensor, Tensor]:
    """Number the `counts` [batch, width] cheapest children of all nodes, and look up `indices`.

    The children are numbered node by node. The results are the parent and the rank, both
    [batch, indices], with rank -1 beyond the last child. A binary search over the cumulative counts
    finds them, so nothing is sorted.
    """
    batch, width = counts.shape
    starts = ops.cumsum(counts, axis=1) - counts
    parent = ops.zeros((batch, indices.shape[-1]), "int32")
    for bit in reversed(range((width - 1).bit_length())):
        trial = ops.minimum(parent + (1 << bit), width - 1)
        parent = ops.where(pick(starts, trial) <= indices, trial, parent)
    rank = indices - pick(starts, parent)
    return parent, ops.where(rank < pick(counts, parent), rank, -1)


def take_children(
    problem: TreeProblem,
    nodes: Nodes,
    children: Children,
    located: tuple[Tensor, Tensor],
    level: Tensor,
    modulus: int,
) -> Nodes:
    """Return the children with the given parents and ranks, both [batch, slots], as nodes."""
    batch, ranks, width = children.cost.shape
    parent, used, rank = located[0], located[1] >= 0, ops.maximum(located[1], 0)
    cost = pick(ops.reshape(children.cost, (batch, ranks * width)), rank * width + parent)
    offset = (rank + 1) // 2 * (2 * (rank % 2) - 1)
    symbol = (pick(children.nearest, parent) + pick(children.side, parent) * offset) % modulus
    dtype = backend.dtype_of(cost)
    update = ops.take(problem.updates, level, axis=1)
    state = pick(nodes.state, parent)
    for i, factor in enumerate((*_phasors(symbol, modulus, dtype), ops.cast(symbol, dtype))):
        state = state + factor[..., None] * update[:, None, i]
    return Nodes(ops.where(used, cost, math.inf), state)


def best_leaf(problem: TreeProblem, nodes: Nodes, modulus: int) -> tuple[Tensor, Tensor]:
    """Complete nodes whose free symbols are all set, and return the cheapest.

    Returns its cost [batch] and its symbols [batch, num_ant] in search order.
    """
    count, n = problem.encoder.shape[1:]
    free = ops.cast(nodes.state[..., 2 * count :], backend.dtype_of(problem.encoder))
    sums = ops.matmul(free, problem.encoder)
    symbols = ops.cast(sums - modulus * ops.floor((sums + 0.5) * (1 / modulus)), "int32")
    cost = nodes.cost
    if count < n:
        phasors = ops.concatenate(_phasors(symbols, modulus, backend.dtype_of(cost)), axis=-1)
        cost = cost + ops.sum(ops.square(ops.matmul(phasors, problem.tail)), axis=-1)
    least = ops.min(cost, axis=1)
    best = ops.argmax(ops.cast(cost <= least[:, None], "int32"), axis=1)
    return least, pick(symbols, best[:, None])[:, 0]
