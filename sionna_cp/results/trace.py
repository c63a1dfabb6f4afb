"""The trace of a point: its outcomes slot by slot, for paired comparisons on the same slots.

A point is one scheme at one SNR. Its first 128 slots are stored individually. After that, each
doubling of the number of slots is divided into 64 segments of consecutive slots, and only the sum
of each segment is stored. A million slots therefore take fewer than a thousand rows.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

COLUMNS = ("gain", "block_errors", "delivered_bits")
_ALL_COLUMNS = (
    *COLUMNS, "transmissions", "served", "sum_rate", "bit_errors", "sgcs", "layers", "first_errors",
)  # fmt: skip
#: A trace that was begun before file format 7 has only the first 3, 7 or 8 columns.
_WIDTHS = (3, 7, 8, len(_ALL_COLUMNS))
_SEGMENTS = 64


def segment_of(slot: int) -> int:
    """Return the index of the segment that contains `slot`."""
    doublings = max(0, slot.bit_length() - _SEGMENTS.bit_length())
    return _SEGMENTS * doublings + (slot >> doublings)


def first_slot(segment: int) -> int:
    """Return the first slot of a segment."""
    doublings = max(0, segment // _SEGMENTS - 1)
    return (segment - _SEGMENTS * doublings) << doublings


def table(trace: str, slots: int) -> np.ndarray:
    """Decode a trace of `slots` slots into its sums, [segments, columns]."""
    return unpacked(trace, segment_of(slots - 1) + 1, *_WIDTHS)


def column(trace: str, slots: int, name: str) -> np.ndarray:
    """Return the column `name` of `table`, [segments]."""
    return table(trace, slots)[:, _ALL_COLUMNS.index(name)]


def has_column(trace: str | None, slots: int, name: str) -> bool:
    """Whether a trace has this column, which one from an earlier release may lack."""
    return bool(trace and slots) and _ALL_COLUMNS.index(name) < table(str(trace), slots).shape[1]


def packed(values: np.ndarray) -> str:
    """Encode an array of doubles as compressed Base64 text."""
    return base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()


def unpacked(text: str, rows: int, *widths: int) -> np.ndarray:
    """Decode the text from `packed` into [rows, width], where the width is one of `widths`."""
    sizes = [8 * rows * width for width in widths]
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), max(sizes) + 1)
    except zlib.error:
        data = None
    if data is None or len(data) not in sizes:
        raise ValueError("a point's trace, margin or table does not fit its number of slots")
    return np.frombuffer(data, "<f8").reshape(rows, widths[sizes.index(len(data))])


def extended(trace: str, slots: int, values: Mapping[str, Sequence[float]]) -> str:
    """Return a trace of `slots` slots, extended by the `values` of further slots."""
    segments = [segment_of(slot) for slot in range(slots, slots + len(values["gain"]))]
    sums = table(trace, slots) if slots else np.zeros((0, len(_ALL_COLUMNS)))
    sums = np.pad(sums, [(0, segments[-1] + 1 - len(sums)), (0, 0)])
    for totals, name in zip(sums.T, _ALL_COLUMNS, strict=False):
        # Adding slot by slot keeps the rounding independent of where a run was interrupted.
        np.add.at(totals, segments, values.get(name, 0))
    return packed(sums)
