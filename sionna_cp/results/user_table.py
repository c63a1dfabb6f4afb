"""Each user's throughput in the first slots of a point, from which percentiles are taken.

It is in bits for each slot that the user's block took, and NaN for a user who was not served.
"""

from collections.abc import Sequence

import numpy as np

from sionna_cp.results import trace

MOST_SLOTS = 2048


def table(text: str, slots: int, users: int) -> np.ndarray:
    """Decode the table of a point with this many slots, to [kept slots, users]."""
    return trace.unpacked(text, min(slots, MOST_SLOTS), users)


def extended(text: str | None, slots: int, rows: Sequence[Sequence[float]]) -> str:
    """Return the table of `slots` slots, with further `rows` [slots, users] added."""
    if text and slots >= MOST_SLOTS:
        return text
    earlier = table(text, slots, len(rows[0])).tolist() if text else []
    return trace.packed(np.array([*earlier, *rows][:MOST_SLOTS], float))
