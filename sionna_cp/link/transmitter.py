"""The transmitter, which maps random bits to the resource grid of each stream."""

from typing import NamedTuple

from sionna_cp.backend import Tensor, blocks, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.grid import SYMBOLS
from sionna_cp.link.coding import TransportCode
from sionna_cp.link.pilots import data_grid
from sionna_cp.scenarios.link_config import BlockConfig


class Transmission(NamedTuple):
    """The bits, symbols and noise of a batch, which all schemes and SNRs share."""

    #: The information bits, [batch, num_bits].
    bits: Tensor
    #: The resource grids before precoding, [batch, 1, streams, symbols, subcarriers].
    x: Tensor
    #: The real and imaginary parts, each of variance 1, [2, batch, 1, rx, symbols, subcarriers].
    noise: Tensor


class Transmitter:
    """Sends one transport block in each slot, mapped onto all streams."""

    def __init__(self, config: BlockConfig) -> None:
        self.config, self.order, self.code = config, config.order, None
        if config.rate is not None:
            sizes = config.streams, config.coded_bits, config.attempts, config.buffer_limit
            self.code = TransportCode(config.order, config.rate, *sizes)
        #: The number of information bits in a slot.
        self.num_bits = config.coded_bits if self.code is None else self.code.num_bits
        self.grid = data_grid(config.subcarriers, config.streams, config.data_symbols)
        self._mapper = blocks.Mapper("qam", config.order)
        self._grid_mapper = blocks.ResourceGridMapper(self.grid)

    def __call__(self, batch_size: Tensor, key: Tensor, attempt: Tensor = 0) -> Transmission:
        """Draw a batch. For a given `key`, each HARQ `attempt` has the same bits and new noise."""
        config = self.config
        uniforms = randomness.many_uniform(key, Purpose.BITS, [batch_size, self.num_bits])
        bits = ops.cast(uniforms < 0.5, "float32")
        coded = bits if self.code is None else self.code.encode(bits, attempt)
        elements = config.subcarriers * len(config.data_symbols)
        symbols = ops.reshape(self._mapper(coded), (-1, 1, elements, config.streams))
        shape = [batch_size, 1, config.rx, SYMBOLS, config.subcarriers]
        noise = randomness.normal(randomness.key_of_attempt(key, attempt), Purpose.NOISE, shape)
        return Transmission(bits, self._grid_mapper(ops.swapaxes(symbols, 2, 3)), noise)
