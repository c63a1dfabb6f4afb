"""Which runs releases up to 0.2.0 coded on the wrong LDPC base graph.

Results are read without Sionna, so the few sizes that tell are worked out here (TS 38.214, 5.1.3).
"""

import numpy as np

from sionna_cp.grid import base_graph
from sionna_cp.results.record import Record
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL

# fmt: off
#: By table and the bits of a symbol: the rates times 1024, in the order of their MCS.
_MCS: dict[int, dict[int, tuple[float, ...]]] = {
    1: {2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)},
    2: {2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948)},
}
_SMALL_BLOCKS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1353, 32), *range(1416, 1929, 64),
    *range(2024, 2281, 64), *range(2408, 2857, 64), 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def had_the_wrong_graph(record: Record) -> bool:
    """Whether Sionna's choice, by a code block's size and rate, differs from NR's for this run."""
    s = record.scenario
    if not s.decodes or s.uncoded:
        return False
    order, rate = BITS_PER_SYMBOL[s.modulation], s.coderate
    if s.mcs is not None:
        order, rate = [(m, r / 1024) for m, rates in _MCS[s.mcs_table].items() for r in rates][
            s.mcs
        ]
    coded = order * (s.streams or 1) * record.data_elements
    wanted = np.float32(rate) * np.float32(coded)  # As Sionna rounds it.
    if wanted > 3824:  # The two rules agree on all larger blocks.
        return False
    step = 2 ** max(3, int(wanted).bit_length() - 7)
    bits = next(size for size in _SMALL_BLOCKS if size >= int(wanted) // step * step)
    size = bits + 16
    took_second = size <= 292 or 3 * size < coded or (size <= 3824 and size / coded <= 0.67)
    return took_second != (base_graph(bits, rate) == 2)
