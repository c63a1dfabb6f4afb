"""The tree search as a `Method`: a beam search, followed by the exact search if needed."""

from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.phases import FreeSymbols, PhaseCodebook, modular_product
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.search.covariance import pick
from sionna_cp.search.method import Method, Task, channels_per_tile
from sionna_cp.search.methods.listing import MAX_LISTED, Listing
from sionna_cp.search.tile import Tile
from sionna_cp.search.tree.beam import beam_search
from sionna_cp.search.tree.problem import build_problem
from sionna_cp.search.tree.proof import prove

_MAX_BEAM_ELEMENTS = 1 << 23
_MAX_BLOCK_ELEMENTS = 1 << 23
# With this many antennas fixed by the others, the beam search seldom nears the best codeword.
_POOR_FROM = 12


class TreeSearch(Method):
    """Searches PSK codebooks, and CP codebooks over a prime field, one antenna at a time."""

    name = "tree"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        codebook, options, n = task.codebook, task.options, task.codebook.num_ant
        self._code, width = self._code_and_width(task)
        per_node = max(3 * self._code.count, 2 * n, self._code.modulus)
        width = min(width, self._code.modulus ** (self._code.count - 1))
        widest = _MAX_BEAM_ELEMENTS // per_node
        if options.width and width > widest:
            raise ValueError(
                f"width must be at most {widest} for {codebook!r} to bound memory, got {width}. "
                "Use exact=True to search further."
            )
        self._width = min(width, widest)
        if options.exact:
            self.max_nodes = options.max_nodes or 2**30 // n
        elif isinstance(codebook, PSKCodebook) and not options.width:
            self.max_nodes = 1 << 16  # All antennas are free in PSK, so its proofs are short.
        if n - self._code.count >= _POOR_FROM and not options.exact:
            bits = min(max(codebook.num_bits, (n + 1) // 2), 4 * n)
            self.caution = (
                f"One CP code of {codebook.num_bits} bits on {n} ports is searched poorly, as the "
                f"beam search visits only a small part of it. Try trellis:bits={bits}, which "
                f"is TrellisCPCodebook({n}, bits={bits}), or a smaller k."
            )
        beam_floats = task.num_subbands * self._width * per_node
        self.channels = channels_per_tile(max(beam_floats, task.input_floats))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, PhaseCodebook) and task.codebook.free_symbols is not None

    @classmethod
    def suits(cls, task: Task) -> bool:
        (code, width), n = cls._code_and_width(task), task.codebook.num_ant
        # An exhaustive search is always certified, so it is preferred even if it takes four times
        # as long. The constants are measured.
        exhaustive_cost = task.listed * (Listing.cost(task)[1] + 40)
        cheap = task.listed <= 20_000 or exhaustive_cost <= 6400 * width * (code.count + n)
        # With few free antennas a proof would visit nearly every codeword, and more slowly.
        unprunable = task.options.exact and 3 * code.count < n
        # In a large field, few prefixes give the remaining antennas phases near their ideal ones.
        sparse = code.modulus > 4 * n and n - code.count > 1 and task.listed <= 1 << 20
        return task.listed > MAX_LISTED or not (cheap or unprunable or sparse)

    @staticmethod
    def _code_and_width(task: Task) -> tuple[FreeSymbols, int]:
        assert isinstance(task.codebook, PhaseCodebook) and task.codebook.free_symbols
        code, n = task.codebook.free_symbols, task.codebook.num_ant
        return code, task.options.width or default_width(code, n, min(task.rows, n))

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        flat = ops.reshape(tile.covariance, (-1, *tile.covariance.shape[2:]))
        return tree_search(self._code, flat, self._width, self.max_nodes, self.task.options.exact)


def default_width(code: FreeSymbols, num_ant: int, channel_rank: int) -> int:
    """Return a beam width that loses about 0.01 dB, or the largest that is affordable."""
    # Each antenna that the others fix gets a good phase only by chance, so it needs more leaves.
    wanted = 2 ** max(5, round(3 + 1.4 * (num_ant - code.count))) * min(channel_rank, 2)
    affordable = 2**24 // (6 * code.count**2 + 16 * num_ant + num_ant**2 // 8)
    return max(16, min(wanted, affordable, 256 * num_ant, 8192, code.modulus ** (code.count - 1)))


def tree_search(
    code: FreeSymbols, covariance: Tensor, width: int, max_nodes: int, give_up: bool
) -> tuple[Tensor, Tensor]:
    """Map covariances [batch, n, n] to PMIs [batch, num_digits] and their certificates [batch].

    Channels that the beam leaves uncertified may visit `max_nodes` further nodes each.
    """
    problem = build_problem(code, covariance)
    found = beam_search(problem, code.modulus, width)
    _, symbols, certified = found
    if max_nodes and code.count > 1:
        per_node = 3 * code.count**2 + code.modulus
        block = max(1, min(max(width, 128), 1024, _MAX_BLOCK_ELEMENTS // per_node, max_nodes))
        symbols, certified = prove(problem, found, code.modulus, block, max_nodes, give_up)
    by_antenna = pick(symbols, ops.cast(ops.argsort(problem.order, axis=-1), "int32"))
    return modular_product(by_antenna, code.to_pmi, code.modulus), certified
