"""HARQ in the PHY abstraction, by adding up the soft bits of all transmissions of a block.

Each soft bit goes to its place in the circular buffer, as in the real receiver. Repeated bits then
gain in SNR, and new parity bits add their information.
"""

import numpy as np

from sionna_cp import transport
from sionna_cp.link.abstraction import curves
from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled.receiver import coded_bit_order
from sionna_cp.link.rate_matching import RateMatching
from sionna_cp.scenarios.link_config import JudgeConfig
from sionna_cp.transport import Format


class Combiner:
    """Combines the transmissions of one transport format. Several threads may share it."""

    def __init__(self, f: Format, config: JudgeConfig) -> None:
        self._format, coded_bits = f, f.order * f.rank * config.grid.data_elements
        sizes = f.order, f.rank, coded_bits, config.attempts, config.buffer_limit
        blocks, nodes = RateMatching.of(
            f.num_bits, transport.order_and_rate(f.table, f.mcs)[1], *sizes
        )
        self._size, order = int(nodes.max()) + 1, coded_bit_order(config.grid, f.rank, f.order)
        self._places = (blocks * self._size + nodes)[:, order].astype(np.int32)
        self._lengths = np.bincount(blocks)
        first_block = nodes[:, blocks == 0]
        #: The number of distinct bits of a code block that have been sent after each attempt.
        self._distinct = [len(np.unique(first_block[: i + 1])) for i in range(config.attempts)]

    def add(
        self, buffer: np.ndarray | float, ratios: np.ndarray, bits: np.ndarray, attempt: int
    ) -> np.ndarray:
        """Add the detector's `ratios` for the sent `bits` to a soft `buffer`, which starts at 0.

        The buffer holds the log-likelihood ratios in favour of the sent bits, [code blocks, nodes].
        """
        streams, _, _, count, _ = ratios.shape
        logs = np.log(ratios).clip(-LLR_LIMIT, LLR_LIMIT)
        signed = np.where(bits[:streams, :, :, :count], -logs, logs).ravel()
        added = np.bincount(self._places[attempt], signed, len(self._lengths) * self._size)
        return np.asarray(buffer + added.reshape(-1, self._size))

    def block_error_rate(self, buffer: np.ndarray, attempt: int) -> float:
        """Return the probability that the block still fails after this attempt."""
        f, gain = self._format, self._distinct[attempt] / self._distinct[0]
        information = (1 - np.logaddexp(0, -buffer) / np.log(2)).sum(axis=1)
        rate = f.block_size / self._distinct[0]
        # The format's own curve is for the first code rate, and a lower one is less efficient.
        information *= curves.efficiency(f.table, rate / gain) / curves.efficiency(f.table, rate)
        losses = 1 - information / self._lengths
        return float(1 - (1 - curves.code_block_error_rate(f, losses)).prod())
