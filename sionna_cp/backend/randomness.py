"""Random numbers that depend only on a batch's key and on what they are for.

So every scheme and SNR meets the same ones, and no option shifts those of another purpose.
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
    FADING = 0
    AGEING = 1
    SIGHT = 2
    CALIBRATION = 3
    SOUNDING = 4
    FEEDBACK = 5
    BEAM = 6
    BITS = 7
    NOISE = 8
    AZIMUTH = 10
    EARLIER_FADING = 11
    EARLIER_SOUNDING = 12
    EARLIER_FEEDBACK = 13
    SCHEDULE = 14
    RATING = 15
    TIMING = 16
    RETRANSMISSION = 17


@contextlib.contextmanager
def seeded(seed: int, batch: int) -> Iterator[None]:
    """Seed Sionna's global TensorFlow generator for one batch, and then put it back."""
    words = np.random.SeedSequence(seed, spawn_key=(batch,)).generate_state(3, np.uint64)
    with _GENERATOR_LOCK:
        before = generator().state.read_value()
        generator().reset((words >> np.uint64(1)).astype(np.int64))
        try:
            yield
        finally:
            generator().reset(before)


def generator() -> Any:
    """Return Sionna's generator. It must first be asked for outside any graph."""
    return phy.config.tf_rng


def permutations(shape: Any) -> Tensor:
    """Return random orders of the last axis, from Sionna's generator."""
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
    """Return numbers in [0, 1)."""
    return tf.random.stateless_uniform(shape, _seed(key, purpose))


def azimuths(key: Tensor, size: Tensor, sector_deg: float) -> Tensor:
    """Return angles [size] in radians, uniform in a sector around 0."""
    return math.radians(sector_deg) * (uniform(key, Purpose.AZIMUTH, [size]) - 0.5)


def phasors(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return points on the unit circle."""
    angle = 2 * math.pi * uniform(key, purpose, shape)
    return tf.complex(tf.cos(angle), tf.sin(angle))


def many_uniform(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return what `uniform` does, several times faster for large shapes.

    XLA would fuse the generator into each use, and repeat its work. It cannot through a branch.
    """
    seed = _seed(key, purpose)
    draw = functools.partial(tf.random.stateless_uniform, shape)
    return tf.cond(tf.reduce_any(seed != 0), lambda: draw(seed), lambda: draw(seed + 1))


def normal(key: Tensor, purpose: Purpose, shape: Any) -> Tensor:
    """Return [2, *shape] of variance 1: the numbers of XLA's `stateless_normal`, by Box-Muller."""
    u = many_uniform(key, purpose, [2, *shape])
    radius, angle = tf.sqrt(-2 * tf.math.log(tf.maximum(u[0], 1e-7))), 2 * math.pi * u[1]
    return tf.stack([tf.sin(angle) * radius, tf.cos(angle) * radius])


def gaussian(key: Tensor, purpose: Purpose, shape: Any, variance: Tensor = 1.0) -> Tensor:
    """Return circular complex Gaussian numbers."""
    parts = normal(key, purpose, shape) * tf.sqrt(variance / 2)
    return tf.complex(parts[0], parts[1])
