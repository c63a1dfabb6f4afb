"""Which stored runs had other transport blocks than NR's, because Sionna's rules were used."""

import itertools
from fractions import Fraction

import numpy as np

from sionna_cp import transport
from sionna_cp.results.record import Record


def had_the_wrong_graph(record: Record) -> bool:
    """Whether the LDPC base graph of releases up to 0.2.0 differs from NR's for this run.

    They chose it by a code block's size and rate, where NR goes by the transport block's.
    """
    s = record.scenario
    if not s.decodes or s.uncoded:
        return False
    order, rate = s.order_and_rate
    coded = order * (s.streams or 1) * record.data_elements
    bits = sionnas_bits(rate, coded)
    if bits > transport.LARGEST_SMALL_BLOCK:  # The two rules agree on all larger blocks.
        return False
    size = bits + 16
    took_second = size <= 292 or 3 * size < coded or (size <= 3824 and size / coded <= 0.67)
    return took_second != (transport.base_graph(bits, rate) == 2)


def had_the_wrong_size(record: Record) -> bool:
    """Whether releases up to 0.3.0 gave a block of this run another size than NR does."""
    s, streams = record.scenario, record.scenario.streams or 1
    if s.study != "compare" or s.uncoded:
        return False
    formats, ranks = [s.order_and_rate], [streams]
    if s.link_adaptation:
        usable = transport.USABLE_MCS[s.mcs_table]
        formats = [transport.order_and_rate(s.mcs_table, mcs) for mcs in usable]
        ranks = list(range(1, streams + 1))
    blocks = [
        (rate, order * rank * record.data_elements)
        for (order, rate), rank in itertools.product(formats, ranks)
    ]
    return any(sionnas_bits(*block) != transport.transport_bits(*block) for block in blocks)


def sionnas_bits(rate: float, coded_bits: int) -> int:
    """Return the transport block size in Sionna 1: in single precision, and with ties to even."""
    wanted = Fraction(float(np.float32(rate) * np.float32(coded_bits)))
    return transport.quantised(wanted, rate, ties_to_even=True)
