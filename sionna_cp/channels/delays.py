"""Checks and timing synchronisation for the path delays of the user's file or model."""

from typing import Any

import numpy as np

from sionna_cp.backend import Tensor

# The largest plausible excess delay in seconds, which is a detour of 60 km.
_MAX_EXCESS_DELAY = 2e-4


def delay_unit_caution(tau: np.ndarray) -> str | None:
    """Return a warning if the delays [..., paths] lie too far apart to be in seconds.

    A missing path has the delay 0 or -1, and is ignored.
    """
    shortest = np.min(tau, axis=-1, where=tau > 0, initial=np.inf, keepdims=True)
    spread = float(np.max(tau - shortest, where=tau > 0, initial=0))
    if spread < _MAX_EXCESS_DELAY:
        return None
    return (
        f"The delays of a link's paths lie up to {spread:.3g} apart. They are read as seconds, but "
        "look like microseconds or nanoseconds, which leaves the subcarriers unrelated."
    )


def first_arrivals(xp: Any, a: Tensor, tau: Tensor) -> Tensor:
    """Return each link's shortest delay, to which its receiver synchronises.

    The path gains `a` and the delays `tau` have Sionna's axes, and the result broadcasts against
    `tau`. Paths with zero gain are ignored. `xp` is NumPy, or from `backend.numpy_style`.
    """
    is_shared = len(tau.shape) == 4
    delays = tau[:, :, None, :, None] if is_shared else tau
    never = xp.ones_like(delays) * np.inf
    arrivals = xp.min(xp.where(xp.any(a != 0, axis=-1), delays, never), (2, 4, 5), keepdims=True)
    arrivals = xp.where(arrivals < np.inf, arrivals, xp.zeros_like(arrivals))
    return arrivals[:, :, 0, :, 0] if is_shared else arrivals
