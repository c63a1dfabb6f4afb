"""The delays of the user's own paths, from a file or a model."""

from typing import Any

import numpy as np

from sionna_cp.backend import Tensor

# Seconds: a detour of 60 km.
_WIDEST_SPREAD = 2e-4


def doubt_about_delays(tau: np.ndarray) -> str | None:
    """Warn if delays [..., paths] lie too far apart to be seconds. A missing one is 0 or -1."""
    shortest = np.min(tau, axis=-1, where=tau > 0, initial=np.inf, keepdims=True)
    spread = float(np.max(tau - shortest, where=tau > 0, initial=0))
    if spread < _WIDEST_SPREAD:
        return None
    return (
        f"The delays of a link's paths lie up to {spread:.3g} apart. They are read as seconds, but "
        "look like microseconds or nanoseconds, which leaves the subcarriers unrelated."
    )


def first_arrivals(xp: Any, a: Tensor, tau: Tensor) -> Tensor:
    """Return each link's shortest delay, on which its receiver synchronises.

    `a` and `tau` have Sionna's axes, and so has the result. A path without gain does not count.
    `xp` is NumPy, or `backend.tensor_numpy`.
    """
    is_shared = len(tau.shape) == 4
    delays = tau[:, :, None, :, None] if is_shared else tau
    never = xp.ones_like(delays) * np.inf
    arrivals = xp.min(xp.where(xp.any(a != 0, axis=-1), delays, never), (2, 4, 5), keepdims=True)
    arrivals = xp.where(arrivals < np.inf, arrivals, xp.zeros_like(arrivals))
    return arrivals[:, :, 0, :, 0] if is_shared else arrivals
