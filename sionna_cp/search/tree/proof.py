"""The exact search, which is a depth-first branch and bound.

It visits every prefix that costs less than the best codeword so far. It expands a block of nodes at
a time, so its memory stays fixed however wide the tree gets.
"""

import math
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search.tree.nodes import Nodes, best_leaf, list_children, locate, root, take_children
from sionna_cp.search.tree.problem import TreeProblem


class _Stack(NamedTuple):
    """The stack of the depth-first search, with one block of nodes for each level."""

    #: [levels, block] and [levels, block, 3 count], as in `Nodes`.
    cost: Tensor
    state: Tensor
    #: [levels]. Only children below this cost are visited. It stays fixed until the block is done,
    #: so that their numbering does not change.
    limit: Tensor
    #: [levels], the number of the next child to visit, or -1 if none is left.
    next_child: Tensor


def prove(
    problem: TreeProblem,
    found: tuple[Tensor, Tensor, Tensor],
    modulus: int,
    block: int,
    max_nodes: int,
    give_up: bool,
) -> tuple[Tensor, Tensor]:
    """Run the exact search on the channels that the beam search left uncertified.

    `found` holds the beam search's cost [batch], symbols [batch, n] and certificates [batch]. The
    results are the new symbols and certificates. Each channel may visit `max_nodes` nodes. With
    `give_up`, the first channel that needs more ends the search for all.
    """
    cost, symbols, proved = found
    channels = ops.arange(cost.shape[0], dtype="int32")

    def prove_next(symbols: Tensor, proved: Tensor, waiting: Tensor) -> tuple[Tensor, ...]:
        index = ops.argmax(ops.cast(waiting, "int32"))[None]
        one = TreeProblem(*(ops.take(x, index, axis=0) for x in problem))
        start = ops.take(cost, index, axis=0), ops.take(symbols, index, axis=0)
        best, finished = _search_one(one, start, modulus, block, max(max_nodes // block, 1))
        here = channels == index
        waiting = waiting & ~here & finished if give_up else waiting & ~here
        return ops.where(here[:, None], best, symbols), proved | (here & finished), waiting

    symbols, proved, _ = ops.while_loop(
        lambda _, __, waiting: ops.any(waiting), prove_next, (symbols, proved, ~proved)
    )
    return symbols, proved


def _search_one(
    problem: TreeProblem, start: tuple[Tensor, Tensor], modulus: int, block: int, max_steps: int
) -> tuple[Tensor, Tensor]:
    """Return the best symbols [1, n] of a batch of one, and whether the search finished."""
    count = problem.pivots.shape[1]
    levels = ops.arange(count + 1, dtype="int32")
    first = root(problem)

    def step(
        steps: Tensor, stack: _Stack, best: tuple[Tensor, Tensor]
    ) -> tuple[Tensor, _Stack, tuple[Tensor, Tensor]]:
        level = ops.max(ops.where(stack.next_child >= 0, levels, 0))
        cost, state, limit, start = (ops.take(x, level, axis=0) for x in stack)
        nodes = Nodes(cost[None], state[None])
        children = list_children(problem, nodes, level, modulus, modulus)
        counts = ops.sum(ops.cast(children.cost < limit, "int32"), axis=1)
        located = locate(counts, start + ops.arange(block, dtype="int32"))
        nodes = take_children(problem, nodes, children, located, level, modulus)

        def improve() -> tuple[Tensor, Tensor]:
            cost, symbols = best_leaf(problem, nodes, modulus)
            return ops.minimum(cost, best[0]), ops.where(cost < best[0], symbols, best[1])

        at_leaves = level == count - 1
        improved = ops.cond(at_leaves, improve, lambda: best)
        following = ops.where(start + block < ops.sum(counts), start + block, -1)
        next_child = ops.where(levels == level, following, stack.next_child)
        below = levels == level + 1
        stack = _Stack(
            ops.slice_update(stack.cost, ops.stack([level + 1, 0 * level]), nodes.cost),
            ops.slice_update(
                stack.state, ops.stack([level + 1, 0 * level, 0 * level]), nodes.state
            ),
            ops.where(below, improved[0] - problem.tolerance, stack.limit),
            ops.where(below & ~at_leaves, 0, next_child),
        )
        return steps + 1, stack, improved

    only_first = np.where(np.arange(block) == 0, 0, math.inf)
    stack = _Stack(
        backend.like(np.tile(only_first, (count + 1, 1)), first.cost),
        ops.broadcast_to(first.state, (count + 1, block, 3 * count)),
        ops.broadcast_to(start[0] - problem.tolerance, (count + 1,)),
        ops.where(levels == 1, 0, -1),
    )
    _, stack, best = ops.while_loop(
        lambda steps, stack, _: (steps < max_steps) & ops.any(stack.next_child >= 0),
        step,
        (backend.as_tensor(0, "int32"), stack, start),
    )
    return best[1], ops.all(stack.next_child < 0)
