"""From random bits to the streams' resource grids."""

from typing import NamedTuple

from sionna_cp.backend import Tensor, blocks, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.grid import SYMBOLS
from sionna_cp.link.coding import TransportCode
from sionna_cp.link.pilots import data_grid
from sionna_cp.scenarios.link_config import BlockConfig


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

    def __init__(self, config: BlockConfig) -> None:
        self.config, self.order, self.code = config, config.order, None
        if config.rate is not None:
            sizes = config.streams, config.coded_bits, config.attempts, config.buffer_limit
            self.code = TransportCode(config.order, config.rate, *sizes)
        #: The information bits of a slot.
        self.num_bits = config.coded_bits if self.code is None else self.code.num_bits
        self.grid = data_grid(config.subcarriers, config.streams, config.data_symbols)
        self._mapper = blocks.Mapper("qam", config.order)
        self._grid_mapper = blocks.ResourceGridMapper(self.grid)

    def __call__(self, batch_size: Tensor, key: Tensor, attempt: Tensor = 0) -> Transmission:
        """Each `attempt` with a key sends the same bits, under new noise."""
        config = self.config
        chances = randomness.many_uniform(key, Purpose.BITS, [batch_size, self.num_bits])
        bits = ops.cast(chances < 0.5, "float32")
        coded = bits if self.code is None else self.code.encode(bits, attempt)
        elements = config.subcarriers * len(config.data_symbols)
        symbols = ops.reshape(self._mapper(coded), (-1, 1, elements, config.streams))
        shape = [batch_size, 1, config.rx, SYMBOLS, config.subcarriers]
        noise = randomness.normal(randomness.key_of_attempt(key, attempt), Purpose.NOISE, shape)
        return Transmission(bits, self._grid_mapper(ops.swapaxes(symbols, 2, 3)), noise)
