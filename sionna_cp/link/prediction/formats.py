"""The ranks and MCSs that a slot may be sent with."""

import itertools
from typing import NamedTuple

import numpy as np

from sionna_cp.link.prediction import curves
from sionna_cp.scenarios.setup import Setup
from sionna_cp.transport import USABLE_MCS, order_and_rate, segmentation, transport_bits


class Format(NamedTuple):
    """One rank and MCS, and its transport block."""

    rank: int
    table: int
    mcs: int
    order: int
    num_bits: int
    block_size: int
    num_blocks: int

    def block_error_rate(self, loss: np.ndarray) -> np.ndarray:
        """Return the chance that a code block fails, given the mean `bit_loss` of its bits."""
        sinr_db = curves.equivalent_sinr_db(loss, self.order)
        return curves.block_error_rate(sinr_db, self.table, self.mcs, self.block_size)


def formats_of(setup: Setup) -> list[Format]:
    """Return the formats by rank, and then by MCS."""
    table, fixed = setup.scenario.mcs_table, setup.scenario.mcs
    formats = []
    for rank, mcs in itertools.product(setup.ranks, [fixed] if fixed else USABLE_MCS[table]):
        order, rate = order_and_rate(table, mcs)
        bits = transport_bits(rate, order * rank * setup.data_elements)
        formats.append(Format(rank, table, mcs, order, bits, *segmentation(bits, rate)))
    return formats
