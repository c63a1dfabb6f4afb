"""The interface of the built-in channels, which are drawn inside a compiled graph."""

import abc
from typing import Any, Generic, TypeVar

import numpy as np

from sionna_cp.backend import Tensor, ops, randomness
from sionna_cp.scenarios.channel_config import ChannelConfig, Motion

_Model = TypeVar("_Model")


class BuiltIn(abc.ABC, Generic[_Model]):
    """Gives channels at the instants of its config's timing."""

    def __init__(self, model: _Model, config: ChannelConfig) -> None:
        self._model, self._config = model, config

    @abc.abstractmethod
    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        """Return the arrays through which `draw` learns of the speed and the delays."""

    @abc.abstractmethod
    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        """Return what `ChannelSource.draw` does. The tables arrive as tensors."""


def of_each_draw(table: Tensor, size: Tensor, key: Tensor) -> Tensor:
    """Map a table [waits, ...] to the row of each draw's own wait, [size, ...]."""
    chances, waits = randomness.uniform(key, randomness.Purpose.TIMING, [size]), table.shape[0]
    return ops.take(table, ops.minimum(ops.cast(chances * waits, "int32"), waits - 1), axis=0)
