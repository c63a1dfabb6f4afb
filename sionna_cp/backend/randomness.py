"""Stateless random numbers that depend only on a batch's key and on their purpose.

All schemes and SNRs therefore see the same numbers (common random numbers), and an option that
draws more for one purpose does not shift those of another.
"""

import contextlib
import enum
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, ops, to_complex
from sionna_cp.backend.generators import generators

_GENERATOR_LOCK = threading.Lock()


class Purpose(enum.IntEnum):
    """The independent random streams of a key. Changing a value would change a seed's results."""

    FADING = 0
    AGEING = 1
    SIGHT = 2  # The phase of the line of sight.
    CALIBRATION = 3
    SOUNDING = 4  # The noise on the CSI-RS.
    FEEDBACK = 5  # The feedback bit errors.
    BEAM = 6
    BITS = 7
    NOISE = 8
    AZIMUTH = 10
    EARLIER_FADING = 11
    EARLIER_SOUNDING = 12
    EARLIER_FEEDBACK = 13
    SCHEDULE = 14  # The number of reports since a tracking scheme's last restart.
    RATING = 15  # The noise on the channel estimates for the CQI.
    TIMING = 16
    RETRANSMISSION = 17
    EARLIER_RATING = 18
    POSITIONS = 19


@contextlib.contextmanager
def seeded(seed: int, batch: int) -> Iterator[None]:
    """Seed Sionna's global generator for one batch, and restore its state afterwards."""
    with _GENERATOR_LOCK, generators().seeded(np.random.SeedSequence(seed, spawn_key=(batch,))):
        yield


def permutations(shape: Any) -> Tensor:
    """Return random permutations along the last axis, from Sionna's generator."""
    return ops.argsort(generators().fresh_uniform(shape))


def choices(shape: Any, count: int) -> Tensor:
    """Return integers in range(count), from Sionna's generator."""
    return generators().fresh_integers(shape, count)


def new_key() -> Tensor:
    """Draw a key from Sionna's generator."""
    return generators().fresh_key()


def _key_for(key: Tensor, purpose: Purpose) -> Tensor:
    return generators().derived_key(key, int(purpose))


def key_of_attempt(key: Tensor, attempt: Tensor) -> Tensor:
    """Return the key of a block's transmission, counted from 0. The first has `key` itself."""
    later = generators().derived_key(_key_for(key, Purpose.RETRANSMISSION), attempt)
    return ops.where(attempt > 0, later, key)


def uniform(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return uniform numbers in [0, 1)."""
    return generators().uniform(_key_for(key, purpose), shape)


def azimuths(key: Tensor, size: Tensor, sector_deg: float) -> Tensor:
    """Return angles [size] in radians, uniform in a sector around 0."""
    return math.radians(sector_deg) * (uniform(key, Purpose.AZIMUTH, [size]) - 0.5)


def phasors(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return complex numbers of magnitude 1 with uniform phases."""
    angle = 2 * math.pi * uniform(key, purpose, shape)
    return to_complex(ops.cos(angle), ops.sin(angle))


def many_uniform(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return the same numbers as `uniform`, and under XLA several times faster for large shapes."""
    return generators().many_uniform(_key_for(key, purpose), shape)


def normal(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return standard normal numbers [2, *shape] by the Box-Muller transform."""
    u = many_uniform(key, purpose, [2, *shape])
    radius, angle = ops.sqrt(-2 * ops.log(ops.maximum(u[0], 1e-7))), 2 * math.pi * u[1]
    return ops.stack([ops.sin(angle) * radius, ops.cos(angle) * radius])


def gaussian(key: Tensor, purpose: Purpose, shape: Any, variance: Tensor = 1.0) -> Tensor:
    """Return circularly symmetric complex Gaussian numbers."""
    parts = normal(key, purpose, shape) * ops.sqrt(variance / 2)
    return to_complex(parts[0], parts[1])
