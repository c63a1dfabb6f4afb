"""NR's rate matching (TS 38.212, 5.4.2): which bit of which codeword each coded bit carries."""

from typing import NamedTuple

import numpy as np

from sionna_cp import transport

#: The start of redundancy versions 0, 2, 3 and 1 in a full circular buffer, in columns of each base
#: graph.
_RV_STARTS = {1: (0, 33, 56, 17), 2: (0, 25, 43, 13)}
#: The columns of each base graph that hold data, and those of its circular buffer.
_COLUMNS = {1: (22, 66), 2: (10, 50)}
_LIFTING_SIZES = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8))


class RateMatching(NamedTuple):
    """The origin of each coded bit of a transport block."""

    #: Its code block, [coded_bits].
    blocks: np.ndarray
    #: Its LDPC variable node in each transmission, [attempts, coded_bits].
    nodes: np.ndarray

    @staticmethod
    def of(
        num_bits: int,
        rate: float,
        order: int,
        streams: int,
        coded_bits: int,
        attempts: int,
        limit: int | None,
    ) -> "RateMatching":
        """`rate` is the target code rate, and `limit` the result of `transport.buffer_limit`."""
        size, count = transport.segmentation(num_bits, rate)
        graph = transport.base_graph(num_bits, rate)
        z = _lifting_size(size, graph)
        data, whole = (z * columns for columns in _COLUMNS[graph])
        # The code blocks share the resource elements evenly, and the last ones take the remainder.
        lengths = (coded_bits // (order * streams) + np.arange(count)) // count * order * streams
        # The first two columns of the base graph are punctured, and the filler bits are not sent.
        kept = whole if limit is None else min(whole, 3 * limit // (2 * count))
        buffer = np.r_[2 * z : size, data : 2 * z + kept]
        columns = 2 + np.resize(_RV_STARTS[graph], attempts) * kept // whole
        positions = np.concatenate([np.arange(n).reshape(order, -1).T.ravel() for n in lengths])
        positions = np.searchsorted(buffer, z * columns)[:, None] + positions
        return RateMatching(np.repeat(np.arange(count), lengths), buffer[positions % len(buffer)])


def _lifting_size(block_size: int, graph: int) -> int:
    """Return the LDPC code's lifting size Z (TS 38.212, 5.2.2)."""
    shortened = 10 if block_size > 640 else 9 if block_size > 560 else 8 if block_size > 192 else 6
    columns = 22 if graph == 1 else shortened
    return next(z for z in _LIFTING_SIZES if columns * z >= block_size)
