"""The NR transport block of a slot (TS 38.212, 7.2), from Sionna's CRC, LDPC code and scrambler.

Sionna's own `TBEncoder` has no circular buffer, so it has no redundancy versions, and refuses the
rates below 1/3 that NR sends by repeating bits of base graph 1. It also picks the graph by a code
block's size and rate, where NR goes by the transport block's. Elsewhere it gives the same bits.
"""

import math
from typing import Any

import numpy as np

from sionna_cp import transport
from sionna_cp.backend import Tensor, ops
from sionna_cp.backend.blocks import CRCEncoder, LDPC5GEncoder, LDPCBPDecoder, TB5GScrambler

ITERATIONS = 20
#: Sionna's decoder clips log-likelihood ratios here.
LLR_LIMIT = 20.0
#: By base graph: where redundancy versions 0, 2, 3 and 1 start in a whole buffer, in columns.
_STARTS = {1: (0, 33, 56, 17), 2: (0, 25, 43, 13)}
_CORE_COLUMNS = 4


class TransportCode:
    """Carries `num_bits` in `coded_bits`, as code blocks of `block_size` bits with their CRCs.

    It may do so in several `attempts`. `limit` is then `transport.buffer_limit`.
    """

    def __init__(
        self,
        order: int,
        rate: float,
        streams: int,
        coded_bits: int,
        attempts: int = 1,
        limit: int | None = None,
        num_bits: int | None = None,
    ) -> None:
        self.num_bits = num_bits or transport.transport_bits(rate, coded_bits)
        if self.num_bits + 16 >= coded_bits:
            raise ValueError(
                f"A slot of {coded_bits} bits is too small for a block of {self.num_bits} and its "
                "CRC. Lower coderate or mcs, or use more subcarriers."
            )
        self.block_size, self.num_blocks = size, count = transport.segmentation(self.num_bits, rate)
        #: The bits of a code block before its own CRC.
        self.block_payload = size - 24 * (count > 1)
        is_small = self.num_bits <= transport.LARGEST_SMALL_BLOCK
        self._crc = CRCEncoder("CRC16" if is_small else "CRC24A")
        self._block_crc = CRCEncoder("CRC24B") if count > 1 else None
        # The code blocks share the resource elements evenly, and the last ones take those left.
        lengths = (coded_bits // (order * streams) + np.arange(count)) // count * order * streams
        graph = transport.base_graph(self.num_bits, rate)
        wanted = int(lengths.max()) if attempts == 1 else math.inf
        self.ldpc = code = _mother_code(self.block_size, wanted, graph)

        # The first two columns of the graph are never sent, and neither are the filler bits.
        whole = code.n_ldpc - 2 * code.z
        kept = whole if limit is None else min(whole, 3 * limit // (2 * self.num_blocks))
        buffer = np.r_[2 * code.z : self.block_size, code.k_ldpc : 2 * code.z + kept]
        columns = 2 + np.resize(_STARTS[graph], attempts) * kept // whole
        places = np.concatenate([np.arange(n).reshape(order, -1).T.ravel() for n in lengths])
        places = np.searchsorted(buffer, code.z * columns)[:, None] + places
        #: For each coded bit: its code block, and its node in the LDPC graph in each attempt.
        self.blocks, self.nodes = np.repeat(np.arange(count), lengths), buffer[places % len(buffer)]
        #: The nodes of a code block that matter, as no later one is ever sent.
        self.num_nodes = max(int(self.nodes.max()) + 1, code.k_ldpc + _CORE_COLUMNS * code.z)
        scrambler = TB5GScrambler(1, 1, channel_type="PDSCH")
        self.scrambling = np.asarray(scrambler(ops.zeros((1, coded_bits), "float32")))[0]

    def encode(self, bits: Tensor, attempt: Tensor = 0) -> Tensor:
        """Map bits [batch, num_bits] to [batch, coded_bits]."""
        blocks = ops.reshape(self._crc(bits), [-1, self.block_payload])
        words = self._codewords(blocks if self._block_crc is None else self._block_crc(blocks))
        size = words.shape[1]
        places = ops.take((self.blocks * size + self.nodes).astype(np.int32), attempt, axis=0)
        coded = ops.take(ops.reshape(words, [-1, self.num_blocks * size]), places, axis=1)
        return ops.abs(coded - self.scrambling)

    def _codewords(self, blocks: Tensor) -> Tensor:
        """Map [count, block_size] to the bits [count, nodes] of all nodes that are ever sent."""
        code = self.ldpc
        parity = self.ldpc(blocks)[:, self.block_size - 2 * code.z :]
        words = ops.concatenate([ops.pad(blocks, [[0, 0], [0, code.k_ldpc - code.k]]), parity], 1)
        if words.shape[1] > self.nodes.max():
            return words
        # Sionna stops short of the buffer's end. Each bit there is the parity of a few early ones.
        checks = code.pcm[words.shape[1] - code.k_ldpc : self.num_nodes - code.k_ldpc]
        rows, columns = checks[:, : words.shape[1]].nonzero()
        reads = _listed(rows, columns, checks.shape[0], words.shape[1])
        return ops.concatenate([words, _sums(words, reads) % 2], 1)

    def errors_by_block(self, wrong: np.ndarray) -> np.ndarray:
        """Map wrong bits [..., num_bits] to their number in each code block, [..., num_blocks]."""
        starts = np.arange(self.num_blocks) * self.block_payload
        return np.add.reduceat(wrong, starts, axis=-1, dtype=np.int32)


def _mother_code(size: int, length: float, graph: int) -> Any:
    """Return an encoder for `length` coded bits, or for as many as Sionna allows."""
    most = size * (3 if graph == 1 else 5)
    length = min(max(length, math.ceil(size / transport.HIGHEST_RATE)), most)
    return LDPC5GEncoder(size, int(length), bg=f"bg{graph}")


def _listed(groups: np.ndarray, members: np.ndarray, count: int, missing: int) -> np.ndarray:
    """Return [most members, count], the members of each group, filled up with `missing`."""
    order = np.argsort(groups, kind="stable")
    places = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    table = np.full((places.max() + 1, count), missing, np.int32)
    table[places, groups[order]] = members[order]
    return table


def _sums(x: Tensor, table: Tensor) -> Tensor:
    """Map `x` [batch, n] to each group's sum, for a `_listed` table in which n is missing."""
    return ops.sum(ops.take(ops.pad(x, [[0, 0], [0, 1]]), table, axis=1), axis=1)


class SionnaDecoder:
    """Sionna's belief propagation, for all its iterations. This is the reference."""

    def __init__(self, code: TransportCode) -> None:
        self._code = code
        ldpc, size, (attempts, count) = code.ldpc, code.num_nodes, code.nodes.shape
        self._decoder = LDPCBPDecoder(
            ldpc.pcm[: size - ldpc.k_ldpc, :size],
            # The same belief propagation as Sionna's default rule, in two thirds of the time.
            cn_update="boxplus",
            num_iter=ITERATIONS,
            llr_max=LLR_LIMIT,
        )
        total = code.num_blocks * size
        targets = code.blocks * size + code.nodes + total * np.arange(attempts)[:, None]
        carriers = _listed(
            targets.ravel(), np.tile(np.arange(count), attempts), attempts * total, count
        )
        #: [attempts, repeats, nodes of all blocks]: the coded bits that carry each.
        self._carriers = carriers.reshape(-1, attempts, total).swapaxes(0, 1)
        self._fillers = np.zeros(size, np.float32)
        self._fillers[code.block_size : ldpc.k_ldpc] = -LLR_LIMIT

    def soft_bits(self, llr: Tensor, attempt: Tensor = 0) -> Tensor:
        """Map logits [batch, coded_bits] to those of all nodes, which add up over attempts."""
        return _sums(
            llr * (1 - 2 * self._code.scrambling), ops.take(self._carriers, attempt, axis=0)
        )

    def __call__(self, soft_bits: Tensor) -> Tensor:
        """Map `soft_bits` to bits [batch, num_bits]."""
        code = self._code
        blocks = self._decoder(ops.reshape(soft_bits, [-1, code.num_nodes]) + self._fillers)
        joined = ops.reshape(
            blocks[:, : code.block_payload], [-1, code.num_blocks * code.block_payload]
        )
        return joined[:, : code.num_bits]
