"""NR's modulation and coding schemes (MCS) and transport block sizes (TS 38.214, 5.1.3).

Sionna also has these, but it rounds ties to even where the standard rounds them up. Stored results
must also be readable without Sionna.
"""

import math
from fractions import Fraction
from typing import NamedTuple

# fmt: off
#: The target code rates times 1024, by MCS table and modulation order, in order of MCS index.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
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
LARGEST_SMALL_BLOCK = _SMALL_BLOCKS[-1]
HIGHEST_RATE = 948 / 1024
#: The supported MCS indices of each table. Sionna neither encodes nor tabulates rates below 1/5.
USABLE_MCS = {1: range(3, 29), 2: range(2, 28)}


def order_and_rate(table: int, mcs: int) -> tuple[int, float]:
    """Return the modulation order (bits per symbol) and the target code rate of a PDSCH MCS."""
    return [(order, rate / 1024) for order, rates in _RATES[table].items() for rate in rates][mcs]


def transport_bits(rate: float, coded_bits: int) -> int:
    """Return the transport block size for a target code rate (TS 38.214, 5.1.3.2).

    >>> transport_bits(378 / 1024, 4 * 4 * 112 * 144)
    96264
    """
    return quantised(Fraction(str(rate)) * coded_bits, rate)


def quantised(wanted: Fraction, rate: float, ties_to_even: bool = False) -> int:
    """Quantise `wanted` information bits (the standard's N_info) to a transport block size.

    `ties_to_even` gives Sionna's rounding, which is needed only for old results.
    """
    if wanted <= LARGEST_SMALL_BLOCK:
        step = 2 ** max(3, int(wanted).bit_length() - 7)
        return next(size for size in _SMALL_BLOCKS if size >= wanted // step * step)
    step = 2 ** (int(wanted - 24).bit_length() - 6)
    steps = (wanted - 24) / step
    bits = max(3840, step * (round(steps) if ties_to_even else math.floor(steps + Fraction(1, 2))))
    multiple = 8 * segmentation(bits, rate).num_blocks
    return multiple * math.ceil((bits + 24) / multiple) - 24


def buffer_limit(resource_blocks: int, layers: int, order: int) -> int:
    """Return TBS_LBRM, the block size for limited-buffer rate matching (TS 38.212, 5.4.2.1)."""
    blocks = next((n for n in (32, 66, 107, 135, 162, 217) if n >= resource_blocks), 273)
    return transport_bits(HIGHEST_RATE, 156 * blocks * layers * order)


def base_graph(num_bits: int, rate: float) -> int:
    """Return the LDPC base graph of a block at this target rate (TS 38.212, 7.2.2)."""
    is_small = num_bits <= 292 or (num_bits <= LARGEST_SMALL_BLOCK and rate <= 0.67)
    return 2 if is_small or rate <= 0.25 else 1


class Segmentation(NamedTuple):
    """The code blocks of a transport block. `block_size` is in bits, and includes the CRC."""

    block_size: int
    num_blocks: int


def segmentation(num_bits: int, rate: float) -> Segmentation:
    """Cut a transport block and its CRC into code blocks (TS 38.212, 5.2.2)."""
    checked = num_bits + (24 if num_bits > LARGEST_SMALL_BLOCK else 16)
    largest = 8448 if base_graph(num_bits, rate) == 1 else 3840
    if checked <= largest:
        return Segmentation(checked, 1)
    count = math.ceil(checked / (largest - 24))
    return Segmentation(checked // count + 24, count)


class Format(NamedTuple):
    """A transport format: a rank and an MCS, with the sizes of its transport and code blocks."""

    rank: int
    table: int
    mcs: int
    order: int
    num_bits: int
    block_size: int
    num_blocks: int

    @staticmethod
    def of(rank: int, table: int, mcs: int, data_elements: int) -> "Format":
        order, rate = order_and_rate(table, mcs)
        bits = transport_bits(rate, order * rank * data_elements)
        return Format(rank, table, mcs, order, bits, *segmentation(bits, rate))
