"""NR transport block coding (TS 38.212, 7.2), built on Sionna's CRC, LDPC code and scrambler.

Sionna's own `TBEncoder` has no circular buffer. It therefore has no redundancy versions, and
refuses the rates below 1/3 that NR reaches by repeating bits of base graph 1. It also selects the
base graph by a code block's size and rate, where NR uses those of the transport block. In all other
cases, both give the same bits.
"""

import math
from typing import Any

import numpy as np

from sionna_cp import transport
from sionna_cp.backend import Tensor, like, ops
from sionna_cp.backend.blocks import CRCEncoder, LDPC5GEncoder, LDPCBPDecoder, TB5GScrambler
from sionna_cp.link.rate_matching import RateMatching

ITERATIONS = 20
#: Sionna's decoder clips log-likelihood ratios here.
LLR_LIMIT = 20.0
_CORE_COLUMNS = 4


class TransportCode:
    """Encodes `num_bits` into `coded_bits`, as code blocks of `block_size` bits with their CRCs.

    With HARQ, `attempts` is the maximum number of transmissions, and `limit` is the result of
    `transport.buffer_limit`.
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
        sizes = order, streams, coded_bits, attempts, limit
        self.blocks, self.nodes = RateMatching.of(self.num_bits, rate, *sizes)
        wanted = int(np.bincount(self.blocks).max()) if attempts == 1 else math.inf
        self.ldpc = code = _mother_code(size, wanted, transport.base_graph(self.num_bits, rate))
        #: The number of variable nodes that a code block needs, as later ones are never sent.
        self.num_nodes = max(int(self.nodes.max()) + 1, code.k_ldpc + _CORE_COLUMNS * code.z)
        scrambler = TB5GScrambler(1, 1, channel_type="PDSCH")
        self.scrambling = np.asarray(scrambler(np.zeros((1, coded_bits), np.float32)))[0]

    def encode(self, bits: Tensor, attempt: Tensor = 0) -> Tensor:
        """Map bits [batch, num_bits] to [batch, coded_bits]."""
        blocks = ops.reshape(self._crc(bits), [-1, self.block_payload])
        words = self._codewords(blocks if self._block_crc is None else self._block_crc(blocks))
        size = words.shape[1]
        positions = ops.take((self.blocks * size + self.nodes).astype(np.int32), attempt, axis=0)
        coded = ops.take(ops.reshape(words, [-1, self.num_blocks * size]), positions, axis=1)
        return ops.abs(coded - like(self.scrambling, coded))

    def _codewords(self, blocks: Tensor) -> Tensor:
        """Map [count, block_size] to the bits [count, nodes] of all nodes that are ever sent."""
        code = self.ldpc
        parity = self.ldpc(blocks)[:, self.block_size - 2 * code.z :]
        words = ops.concatenate([ops.pad(blocks, [[0, 0], [0, code.k_ldpc - code.k]]), parity], 1)
        if words.shape[1] > self.nodes.max():
            return words
        # Sionna's encoder stops before the end of the circular buffer. Each remaining bit is the
        # parity of a few earlier ones.
        checks = code.pcm[words.shape[1] - code.k_ldpc : self.num_nodes - code.k_ldpc]
        rows, columns = checks[:, : words.shape[1]].nonzero()
        reads = _group_table(rows, columns, checks.shape[0], words.shape[1])
        return ops.concatenate([words, _group_sums(words, reads) % 2], 1)

    def errors_by_block(self, wrong: np.ndarray) -> np.ndarray:
        """Map error flags [..., num_bits] to the errors in each code block, [..., num_blocks]."""
        starts = np.arange(self.num_blocks) * self.block_payload
        return np.add.reduceat(wrong, starts, axis=-1, dtype=np.int32)


def _mother_code(size: int, length: float, graph: int) -> Any:
    """Return an encoder for `length` coded bits, or for as many as Sionna allows."""
    most = size * (3 if graph == 1 else 5)
    length = min(max(length, math.ceil(size / transport.HIGHEST_RATE)), most)
    return LDPC5GEncoder(size, int(length), bg=f"bg{graph}")


def _group_table(groups: np.ndarray, members: np.ndarray, count: int, missing: int) -> np.ndarray:
    """Return a table [largest group, count] of each group's members, padded with `missing`."""
    order = np.argsort(groups, kind="stable")
    positions = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    table = np.full((positions.max() + 1, count), missing, np.int32)
    table[positions, groups[order]] = members[order]
    return table


def _group_sums(x: Tensor, table: Tensor) -> Tensor:
    """Sum `x` [batch, n] over each group of a `_group_table` that is padded with the index n."""
    return ops.sum(ops.take(ops.pad(x, [[0, 0], [0, 1]]), table, axis=1), axis=1)


class SionnaDecoder:
    """Sionna's belief propagation decoder, without early stopping. This is the reference."""

    def __init__(self, code: TransportCode) -> None:
        self._code = code
        ldpc, size, (attempts, count) = code.ldpc, code.num_nodes, code.nodes.shape
        self._decoder = LDPCBPDecoder(
            ldpc.pcm[: size - ldpc.k_ldpc, :size],
            # This rule is equivalent to Sionna's default, and takes two thirds of the time.
            cn_update="boxplus",
            num_iter=ITERATIONS,
            llr_max=LLR_LIMIT,
        )
        total = code.num_blocks * size
        targets = code.blocks * size + code.nodes + total * np.arange(attempts)[:, None]
        carriers = _group_table(
            targets.ravel(), np.tile(np.arange(count), attempts), attempts * total, count
        )
        #: The coded bits that carry each variable node, [attempts, repeats, nodes of all blocks].
        self._carriers = carriers.reshape(-1, attempts, total).swapaxes(0, 1)
        self._fillers = np.zeros(size, np.float32)
        self._fillers[code.block_size : ldpc.k_ldpc] = -LLR_LIMIT

    def soft_bits(self, llr: Tensor, attempt: Tensor = 0) -> Tensor:
        """Descramble logits [batch, coded_bits], and undo the rate matching.

        The result has a logit for each variable node. HARQ adds these up over transmissions.
        """
        signs = like(1 - 2 * self._code.scrambling, llr)
        return _group_sums(llr * signs, ops.take(self._carriers, attempt, axis=0))

    def __call__(self, soft_bits: Tensor) -> Tensor:
        """Map `soft_bits` to bits [batch, num_bits]."""
        code = self._code
        logits = ops.reshape(soft_bits, [-1, code.num_nodes])
        blocks = self._decoder(logits + like(self._fillers, logits))
        joined = ops.reshape(
            blocks[:, : code.block_payload], [-1, code.num_blocks * code.block_payload]
        )
        return joined[:, : code.num_bits]
