"""A point's outcomes along its slots, so that two points can be compared on the same slots.

The first 128 slots are kept one by one. Each doubling after that is cut into 64 runs of slots,
which are kept as sums. So a million slots take under a thousand rows.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

COLUMNS = ("gain", "block_errors", "delivered_bits")
#: A point has these too if it began with any of the first three.
MORE_COLUMNS = ("transmissions", "served", "sum_rate", "bit_errors")
_RUNS = 64


def run_of(slot: int) -> int:
    """Return the number of the run that holds `slot`."""
    doublings = max(0, slot.bit_length() - _RUNS.bit_length())
    return _RUNS * doublings + (slot >> doublings)


def first_slot(run: int) -> int:
    """Return where a run starts."""
    doublings = max(0, run // _RUNS - 1)
    return (run - _RUNS * doublings) << doublings


def table(trace: str, slots: int) -> np.ndarray:
    """Return the sums [runs, columns] that the trace of this many slots holds."""
    return unpacked(trace, run_of(slots - 1) + 1, len(COLUMNS), len(COLUMNS + MORE_COLUMNS))


def column(trace: str, slots: int, name: str) -> np.ndarray:
    """Return one column of `table`."""
    return table(trace, slots)[:, (COLUMNS + MORE_COLUMNS).index(name)]


def packed(values: np.ndarray) -> str:
    """Return doubles [rows, columns] as text."""
    return base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()


def unpacked(text: str, rows: int, *widths: int) -> np.ndarray:
    """Undo `packed`, and return [rows, one of the widths]."""
    sizes = [8 * rows * width for width in widths]
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), max(sizes) + 1)
    except zlib.error:
        data = None
    if data is None or len(data) not in sizes:
        raise ValueError("a point's trace, margin or histogram does not fit its slots")
    return np.frombuffer(data, "<f8").reshape(rows, widths[sizes.index(len(data))])


def extended(trace: str, slots: int, values: Mapping[str, Sequence[float]]) -> str:
    """Return the trace of this many slots with the values of some more."""
    runs = [run_of(slot) for slot in range(slots, slots + len(values["gain"]))]
    names = COLUMNS + MORE_COLUMNS
    width = len(names if values.keys() & MORE_COLUMNS[:3] else COLUMNS)
    sums = table(trace, slots) if slots else np.zeros((0, width))
    sums = np.pad(sums, [(0, runs[-1] + 1 - len(sums)), (0, 0)])
    for totals, name in zip(sums.T, names, strict=False):
        # Slot by slot, so that rounding does not depend on where a run was broken off.
        np.add.at(totals, runs, values.get(name, 0))
    return packed(sums)
