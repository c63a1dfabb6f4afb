"""Stateless random numbers that depend only on a batch's key and on their purpose.

All schemes and SNRs therefore see the same numbers (common random numbers), and an option that
draws more for one purpose does not shift those of another.
"""

import contextlib
import enum
import functools
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, phy, tf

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
    """Seed Sionna's global TensorFlow generator for one batch, and restore its state afterwards."""
    words = np.random.SeedSequence(seed, spawn_key=(batch,)).generate_state(3, np.uint64)
    with _GENERATOR_LOCK:
        before = generator().state.read_value()
        generator().reset((words >> np.uint64(1)).astype(np.int64))
        try:
            yield
        finally:
            generator().reset(before)


def generator() -> Any:
    """Return Sionna's generator. The first call must be outside any graph."""
    return phy.config.tf_rng


def permutations(shape: Any) -> Tensor:
    """Return random permutations along the last axis, from Sionna's generator."""
    return tf.argsort(generator().uniform(shape))


def choices(shape: Any, count: int) -> Tensor:
    """Return integers in range(count), from Sionna's generator."""
    return generator().uniform(shape, 0, count, tf.int32)


def new_key() -> Tensor:
    """Draw a key from Sionna's generator."""
    return generator().uniform_full_int([2], tf.int64)


def _seed(key: Tensor, purpose: Purpose) -> Tensor:
    return tf.random.experimental.stateless_fold_in(key, tf.constant(int(purpose), tf.int64))


def key_of_attempt(key: Tensor, attempt: Tensor) -> Tensor:
    """Return the key of a block's transmission, counted from 0. The first has `key` itself."""
    attempt = tf.cast(attempt, tf.int64)
    later = tf.random.experimental.stateless_fold_in(_seed(key, Purpose.RETRANSMISSION), attempt)
    return tf.where(attempt > 0, later, key)


def uniform(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return uniform numbers in [0, 1)."""
    return tf.random.stateless_uniform(shape, _seed(key, purpose))


def azimuths(key: Tensor, size: Tensor, sector_deg: float) -> Tensor:
    """Return angles [size] in radians, uniform in a sector around 0."""
    return math.radians(sector_deg) * (uniform(key, Purpose.AZIMUTH, [size]) - 0.5)


def phasors(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return complex numbers of magnitude 1 with uniform phases."""
    angle = 2 * math.pi * uniform(key, purpose, shape)
    return tf.complex(tf.cos(angle), tf.sin(angle))


def many_uniform(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return the same numbers as `uniform`, several times faster for large shapes.

    XLA would fuse the generator into each consumer and so repeat its work. The conditional prevents
    that fusion.
    """
    seed = _seed(key, purpose)
    draw = functools.partial(tf.random.stateless_uniform, shape)
    return tf.cond(tf.reduce_any(seed != 0), lambda: draw(seed), lambda: draw(seed + 1))


def normal(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return standard normal numbers [2, *shape] by the Box-Muller transform.

    They are the same numbers as those of `stateless_normal` under XLA.
    """
    u = many_uniform(key, purpose, [2, *shape])
    radius, angle = tf.sqrt(-2 * tf.math.log(tf.maximum(u[0], 1e-7))), 2 * math.pi * u[1]
    return tf.stack([tf.sin(angle) * radius, tf.cos(angle) * radius])


def gaussian(key: Tensor, purpose: Purpose, shape: Any, variance: Tensor = 1.0) -> Tensor:
    """Return circularly symmetric complex Gaussian numbers."""
    parts = normal(key, purpose, shape) * tf.sqrt(variance / 2)
    return tf.complex(parts[0], parts[1])
