"""The ranks and MCSs that a slot may be sent with."""

from typing import NamedTuple

import numpy as np
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

from sionna_cp.link.prediction import curves
from sionna_cp.scenarios.setup import Setup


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
    choices = [fixed] if fixed else sorted(curves.waterfalls(table))
    ranks, mcs = (x.ravel() for x in np.meshgrid(setup.ranks, choices, indexing="ij"))
    order, rate = decode_mcs_index(mcs.astype(np.int32), table, is_pusch=False)
    coded_bits = order * ranks * setup.data_elements
    sizes = calculate_tb_size(order, rate, num_coded_bits=coded_bits, return_cw_length=False)[:3]
    columns = np.stack([ranks, np.full_like(ranks, table), mcs, order, *sizes], axis=1)
    return [Format(*row) for row in columns.tolist()]
