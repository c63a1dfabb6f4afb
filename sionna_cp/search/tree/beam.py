"""The beam search, which keeps about `width` of the lowest-cost prefixes at each level.

Costs only grow along a path. So the result is certified if it costs no more than the cheapest
prefix that was dropped.
"""

import functools
import math

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search.tree.nodes import Nodes, best_leaf, list_children, locate, root, take_children
from sionna_cp.search.tree.problem import TreeProblem

_BISECTIONS = 10


def beam_search(problem: TreeProblem, modulus: int, width: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the lowest cost [batch], its symbols [batch, num_ant], and which are certified."""
    count = problem.pivots.shape[1]

    def descend(level: Tensor, carried: tuple[Nodes, Tensor], ranks: int) -> tuple[Nodes, Tensor]:
        nodes, dropped = carried
        batch, parents = nodes.cost.shape
        children = list_children(problem, nodes, level, modulus, min(ranks + 1, modulus))
        if parents * modulus <= width:
            located = _all_children(batch, parents, modulus, width)
        else:
            kept = children.cost <= _threshold(children.cost[:, :ranks], width)
            # The one child beyond `ranks` only gives a lower bound on the cost of all later ones.
            kept = kept & (ops.arange(kept.shape[1], dtype="int32") < ranks)[:, None]
            counts = ops.sum(ops.cast(kept, "int32"), axis=1)
            # Ties for the lowest cost can overflow the beam. All children then count as dropped.
            kept = kept & (ops.sum(counts, axis=1) <= width)[:, None, None]
            cheapest = ops.min(ops.where(kept, math.inf, children.cost), axis=(1, 2))
            dropped = ops.minimum(dropped, cheapest)
            located = locate(counts, ops.arange(width, dtype="int32"))
        return take_children(problem, nodes, children, located, level, modulus), dropped

    carried = root(problem), ops.full_like(problem.tolerance, math.inf)
    level = 1
    while level < count and carried[0].cost.shape[1] < width:
        carried = descend(level, carried, modulus)
        level += 1
    if level < count:
        # The kept prefixes fill a ball in `level` dimensions, and this is about its diameter.
        ranks = min(modulus, max(5, math.ceil(1.5 * width ** (1 / level))))
        carried = ops.fori_loop(level, count, functools.partial(descend, ranks=ranks), carried)
    nodes, dropped = carried
    cost, symbols = best_leaf(problem, nodes, modulus)
    return cost, symbols, cost <= dropped + problem.tolerance


def _all_children(batch: int, parents: int, modulus: int, width: int) -> tuple[Tensor, Tensor]:
    """Return the parents and ranks [batch, slots] of all children, with rank -1 for padding."""
    total = parents * modulus
    # Padding a nearly full beam lets the remaining levels share one compiled loop.
    slots = np.tile(np.arange(width if 3 * total > width else total), (batch, 1))
    parent, rank = slots // modulus % parents, np.where(slots < total, slots % modulus, -1)
    return backend.as_tensor(parent, "int32"), backend.as_tensor(rank, "int32")


def _threshold(cost: Tensor, width: int) -> Tensor:
    """Return a threshold [batch, 1, 1] with nearly `width` of `cost` [batch, ranks, nodes] below.

    On a CPU, finding it by bisection is far cheaper than `top_k`.
    """
    low = ops.min(cost, axis=(1, 2), keepdims=True)
    high = ops.max(ops.where(cost < math.inf, cost, 0.0), axis=(1, 2), keepdims=True)

    def halve(_: Tensor, limits: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        low, high = limits
        middle = (low + high) / 2
        fits = ops.sum(ops.sum(ops.cast(cost <= middle, "int32"), axis=1), axis=1) <= width
        fits = fits[:, None, None]
        return ops.where(fits, middle, low), ops.where(fits, high, middle)

    return ops.fori_loop(0, _BISECTIONS, halve, (low, high))[0]
