"""The interface of the built-in channels, which are drawn inside a compiled graph."""

import abc
from typing import Any, Generic, TypeVar

import numpy as np

from sionna_cp.backend import Tensor, ops, randomness
from sionna_cp.scenarios.channel_config import ChannelConfig, Motion

_Model = TypeVar("_Model")


class BuiltIn(abc.ABC, Generic[_Model]):
    """A built-in channel model, sampled at the time instants of `config.timing`."""

    def __init__(self, model: _Model, config: ChannelConfig) -> None:
        self._model, self._config = model, config

    @abc.abstractmethod
    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        """Return the arrays that pass the speed and the delays to `draw` at run time."""

    @abc.abstractmethod
    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        """Return channels [size, rx, ports, instants, subcarriers], as in `Given.h`.

        `tables` is the result of the method `tables`, converted to tensors.
        """


def row_for_each_draw(table: Tensor, size: Tensor, key: Tensor) -> Tensor:
    """Map a table [waits, ...] to [size, ...], by picking each draw's random report age.

    The same `key` picks the same rows from every table.
    """
    uniforms, waits = randomness.uniform(key, randomness.Purpose.TIMING, [size]), table.shape[0]
    return ops.take(table, ops.minimum(ops.cast(uniforms * waits, "int32"), waits - 1), axis=0)
