"""From random bits to the streams' resource grids."""

import math
from typing import NamedTuple

import tensorflow as tf
from sionna.phy.mapping import Mapper
from sionna.phy.ofdm import ResourceGridMapper

from sionna_cp.backend import Tensor
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.grid import BLOCK, SYMBOLS
from sionna_cp.link.coding import TransportCode
from sionna_cp.link.grids import data_grid
from sionna_cp.scenarios.setup import Setup
from sionna_cp.transport import buffer_limit


class Transmission(NamedTuple):
    """What all schemes and SNRs of a batch share, besides its channels."""

    #: [batch, num_bits]
    bits: Tensor
    #: [batch, 1, streams, symbols, subcarriers]
    x: Tensor
    #: [2, batch, 1, rx, symbols, subcarriers], real and imaginary parts of variance 1.
    noise: Tensor


class Transmitter:
    """One transport block a slot, spread over the streams."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        scenario, streams = setup.scenario, setup.streams
        #: The bits of a symbol.
        self.order, rate = scenario.order_and_rate
        coded_bits = self.order * streams * setup.data_elements
        self.code, limit = None, None
        if scenario.harq > 1:
            top_order = 6 if scenario.mcs is not None and scenario.mcs_table == 1 else 8
            blocks = math.ceil(setup.subcarriers / BLOCK)
            limit = buffer_limit(blocks, max(streams, min(setup.rx, 4)), top_order)
        if not scenario.uncoded:
            self.code = TransportCode(self.order, rate, streams, coded_bits, scenario.harq, limit)
        #: The information bits of a slot.
        self.num_bits = coded_bits if self.code is None else self.code.num_bits
        self._mapper = Mapper("qam", self.order, precision="single")
        self._grid_mapper = ResourceGridMapper(
            data_grid(setup.subcarriers, streams, scenario.data_symbols), precision="single"
        )

    def __call__(self, batch_size: Tensor, key: Tensor, attempt: Tensor = 0) -> Transmission:
        """Each `attempt` with a key sends the same bits, under new noise."""
        setup = self._setup
        bits = tf.cast(
            randomness.many_uniform(key, Purpose.BITS, [batch_size, self.num_bits]) < 0.5,
            tf.float32,
        )
        coded = bits if self.code is None else self.code.encode(bits, attempt)
        symbols = tf.reshape(self._mapper(coded), [-1, 1, setup.data_elements, setup.streams])
        shape = [batch_size, 1, setup.rx, SYMBOLS, setup.subcarriers]
        noise = randomness.normal(randomness.key_of_attempt(key, attempt), Purpose.NOISE, shape)
        return Transmission(bits, self._grid_mapper(tf.linalg.matrix_transpose(symbols)), noise)
