"""The tree search from end to end: covariances in, PMIs out."""

from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.phases import FreeSymbols, modular_product
from sionna_cp.search.covariance import pick
from sionna_cp.search.tree.beam import beam_search
from sionna_cp.search.tree.problem import pose
from sionna_cp.search.tree.proof import prove

_MAX_BLOCK_ELEMENTS = 1 << 23


def tree_search(
    code: FreeSymbols, covariance: Tensor, width: int, max_nodes: int, give_up: bool
) -> tuple[Tensor, Tensor]:
    """Map covariances [batch, n, n] to PMIs [batch, num_digits] and their certificates [batch].

    Channels that the beam leaves uncertified may visit `max_nodes` further nodes each.
    """
    problem = pose(code, covariance)
    found = beam_search(problem, code.modulus, width)
    _, symbols, certified = found
    if max_nodes and code.count > 1:
        per_node = 3 * code.count**2 + code.modulus
        block = max(1, min(max(width, 128), 1024, _MAX_BLOCK_ELEMENTS // per_node, max_nodes))
        symbols, certified = prove(problem, found, code.modulus, block, max_nodes, give_up)
    by_antenna = pick(symbols, ops.cast(ops.argsort(problem.order, axis=-1), "int32"))
    return modular_product(by_antenna, code.to_pmi, code.modulus), certified
