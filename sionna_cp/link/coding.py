"""The NR transport block of a slot (TS 38.212, 7.2), from Sionna's CRC, LDPC code and scrambler.

Sionna's own `TBEncoder` has no circular buffer, so it refuses the rates below 1/3 that NR sends by
repeating bits of base graph 1. It also picks the graph by a code block's size and rate, where NR
goes by the transport block's. Elsewhere it gives the same bits.
"""

import functools
import math

import numpy as np
import tensorflow as tf
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.fec.scrambling import TB5GScrambler
from sionna.phy.nr.utils import calculate_tb_size

from sionna_cp.backend import Tensor
from sionna_cp.grid import base_graph

ITERATIONS = 20
#: Sionna's decoder clips log-likelihood ratios here.
LLR_LIMIT = 20.0
_HIGHEST_RATE = 948 / 1024


class TransportCode:
    """Carries `num_bits` in `coded_bits`, as code blocks of `block_size` bits with their CRCs."""

    def __init__(self, order: int, rate: float, streams: int, coded_bits: int) -> None:
        sizes = functools.partial(
            calculate_tb_size, order, rate, num_coded_bits=coded_bits, num_layers=streams
        )
        self.num_bits = int(sizes()[0])
        if self.num_bits + 16 >= coded_bits:
            raise ValueError(
                f"A slot of {coded_bits} bits is too small for a block of {self.num_bits} and its "
                "CRC. Lower coderate or mcs, or use more subcarriers."
            )
        padded, size, count, crc, block_crc, lengths = (
            x.numpy() for x in sizes(target_tb_size=self.num_bits)
        )
        self.block_size, self.num_blocks = int(size), int(count)
        #: The bits of a code block before its own CRC.
        self.block_payload = int(size - block_crc)
        self._padding = int(padded) - self.num_bits
        self._crc = CRCEncoder("CRC16" if crc == 16 else "CRC24A", precision="single")
        self._block_crc = CRCEncoder("CRC24B", precision="single") if block_crc else None
        graph = base_graph(self.num_bits, rate)
        self.ldpc = code = _mother_code(self.block_size, int(lengths.max()), graph)

        # The first two columns of the graph are never sent, and neither are the filler bits.
        buffer = np.r_[2 * code.z : self.block_size, code.k_ldpc : code.n_ldpc]
        places = np.concatenate([np.arange(n).reshape(order, -1).T.ravel() for n in lengths]) % len(
            buffer
        )
        #: For each coded bit: its code block, its node in the LDPC graph, and its scrambling bit.
        self.blocks, self.nodes = np.repeat(np.arange(count), lengths), buffer[places]
        scrambler = TB5GScrambler(1, 1, channel_type="PDSCH", precision="single")
        self.scrambling = scrambler(tf.zeros([1, coded_bits])).numpy()[0]
        fillers = code.k - self.block_size  # Those that Sionna does not take out itself.
        #: And its place in the output of `ldpc`, with the blocks joined.
        self.outputs = self.blocks * code.n + places + fillers * (self.nodes >= code.k_ldpc)

    def encode(self, bits: Tensor) -> Tensor:
        """Map bits [batch, num_bits] to [batch, coded_bits]."""
        checked = self._crc(tf.pad(bits, [[0, 0], [0, self._padding]]))
        blocks = tf.reshape(checked, [-1, self.block_payload])
        blocks = blocks if self._block_crc is None else self._block_crc(blocks)
        words = self.ldpc(tf.pad(blocks, [[0, 0], [0, self.ldpc.k - self.block_size]]))
        words = tf.reshape(words, [-1, self.num_blocks * self.ldpc.n])
        return tf.abs(tf.gather(words, self.outputs, axis=1) - self.scrambling)


def _mother_code(size: int, length: int, graph: int) -> LDPC5GEncoder:
    """Return an encoder whose output holds all that `length` coded bits take from the buffer."""
    build = functools.partial(LDPC5GEncoder, bg=f"bg{graph}", precision="single")
    inverse_rate = 3 if graph == 1 else 5
    lowest = build(size, min(max(length, math.ceil(size / _HIGHEST_RATE)), size * inverse_rate))
    if lowest.n >= length:
        return lowest
    # Only with its filler bits counted as data does Sionna give the whole buffer.
    return build(lowest.k_ldpc, inverse_rate * lowest.k_ldpc)


class SionnaDecoder:
    """Sionna's belief propagation, for all its iterations. This is the reference."""

    def __init__(self, code: TransportCode) -> None:
        self._code = code
        ldpc, outputs = code.ldpc, code.outputs
        self._decoder = LDPC5GDecoder(
            ldpc,
            # The same belief propagation as Sionna's default rule, in two thirds of the time.
            cn_update="boxplus",
            num_iter=ITERATIONS,
            llr_max=LLR_LIMIT,
            # With nothing to prune, Sionna would prune everything.
            prune_pcm=ldpc.n + 2 * ldpc.z + ldpc.k_ldpc - ldpc.k < ldpc.n_ldpc,
            precision="single",
        )
        by_output = np.argsort(outputs, kind="stable")
        repeat = np.arange(len(outputs)) - np.searchsorted(outputs[by_output], outputs[by_output])
        #: [repeats, outputs of all blocks]: the coded bit that carries each, or one past the last.
        self._carriers = np.full((repeat.max() + 1, code.num_blocks * ldpc.n), len(outputs))
        self._carriers[repeat, outputs[by_output]] = by_output
        self._fillers = np.zeros(ldpc.n, np.float32)
        self._fillers[code.block_size - 2 * ldpc.z : ldpc.k - 2 * ldpc.z] = -LLR_LIMIT

    def __call__(self, llr: Tensor) -> Tensor:
        """Map logits [batch, coded_bits] to bits [batch, num_bits]."""
        code = self._code
        llr = tf.pad(llr * (1 - 2 * code.scrambling), [[0, 0], [0, 1]])
        combined = tf.reduce_sum(tf.gather(llr, self._carriers, axis=1), axis=1)
        blocks = self._decoder(tf.reshape(combined, [-1, code.ldpc.n]) + self._fillers)
        joined = tf.reshape(
            blocks[:, : code.block_payload], [-1, code.num_blocks * code.block_payload]
        )
        return joined[:, : code.num_bits]
