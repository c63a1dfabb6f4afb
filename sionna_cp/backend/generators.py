"""The random number generators of each framework, behind one interface for `randomness.py`.

A key is a tensor of two 64-bit integers. The two frameworks give different numbers for a seed.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, on_tensorflow, phy, tf, torch


class TensorFlowGenerators:
    """Sionna 1's generator, and TensorFlow's stateless ones. Stored runs rest on these streams."""

    def __init__(self) -> None:
        with tf.init_scope():
            phy.config.tf_rng  # noqa: B018  Sionna creates it on first use.

    @contextlib.contextmanager
    def seeded(self, seed: np.random.SeedSequence) -> Iterator[None]:
        generator = phy.config.tf_rng
        before = generator.state.read_value()
        generator.reset((seed.generate_state(3, np.uint64) >> np.uint64(1)).astype(np.int64))
        try:
            yield
        finally:
            generator.reset(before)

    def fresh_uniform(self, shape: Any) -> Tensor:
        return phy.config.tf_rng.uniform(shape)

    def fresh_integers(self, shape: Any, count: int) -> Tensor:
        return phy.config.tf_rng.uniform(shape, 0, count, tf.int32)

    def fresh_key(self) -> Tensor:
        return phy.config.tf_rng.uniform_full_int([2], tf.int64)

    def derived_key(self, key: Tensor, number: Tensor) -> Tensor:
        return tf.random.experimental.stateless_fold_in(key, tf.cast(number, tf.int64))

    def uniform(self, key: Tensor, shape: Any) -> Tensor:
        return tf.random.stateless_uniform(shape, key)

    def many_uniform(self, key: Tensor, shape: Any) -> Tensor:
        # XLA would fuse the generator into each consumer and so repeat its work. The conditional
        # prevents that fusion.
        draw = functools.partial(tf.random.stateless_uniform, shape)
        return tf.cond(tf.reduce_any(key != 0), lambda: draw(key), lambda: draw(key + 1))


class PyTorchGenerators:
    """Sionna 2's generators, and NumPy's for keys, as PyTorch has no stateless ones."""

    @contextlib.contextmanager
    def seeded(self, seed: np.random.SeedSequence) -> Iterator[None]:
        # The user's channel model may be on any device.
        generators = [phy.config.torch_rng(device) for device in phy.config.available_devices]
        before = [generator.get_state() for generator in generators]
        for generator in generators:
            generator.manual_seed(int(seed.generate_state(1, np.uint64)[0]))
        try:
            yield
        finally:
            for generator, state in zip(generators, before, strict=True):
                generator.set_state(state)

    def fresh_uniform(self, shape: Any) -> Tensor:
        return torch.rand(_sizes(shape), generator=phy.config.torch_rng("cpu"))

    def fresh_integers(self, shape: Any, count: int) -> Tensor:
        generator = phy.config.torch_rng("cpu")
        return torch.randint(count, _sizes(shape), generator=generator, dtype=torch.int32)

    def fresh_key(self) -> Tensor:
        return torch.randint(2**63 - 1, (2,), generator=phy.config.torch_rng("cpu"))

    def derived_key(self, key: Tensor, number: Tensor) -> Tensor:
        words = np.random.SeedSequence(key.tolist(), spawn_key=(int(number),))
        return torch.tensor((words.generate_state(2, np.uint64) >> np.uint64(1)).tolist())

    def uniform(self, key: Tensor, shape: Any) -> Tensor:
        generator = np.random.default_rng(key.tolist())
        return torch.from_numpy(generator.random(_sizes(shape), np.float32))

    many_uniform = uniform


def _sizes(shape: Any) -> tuple[int, ...]:
    return tuple(map(int, shape))


def generators() -> TensorFlowGenerators | PyTorchGenerators:
    """Return the generators of the installed Sionna."""
    return TensorFlowGenerators() if on_tensorflow() else PyTorchGenerators()
