"""Flattens the leading axes of channels to one batch, and processes it in bounded memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

_CHUNK_ELEMENTS = 1 << 21


class ChannelBatch:
    """Holds channels [..., num_rx_ant, num_tx_ant] as `h` [batch, num_rx_ant, num_tx_ant]."""

    def __init__(self, h: Any, precision: str | None = None) -> None:
        h = backend.as_array(h)
        shape = tuple(h.shape)
        if len(shape) < 2 or not all(shape[-2:]):
            raise ValueError(
                f"h must have axes [..., num_rx_ant, num_tx_ant], got shape {shape}. "
                "For one receive antenna, pass h[..., None, :]."
            )
        if not any(kind in backend.dtype_of(h) for kind in ("complex", "float", "int")):
            raise ValueError(f"h must hold numbers, got {backend.dtype_of(h)}.")
        if 0 in shape:
            raise ValueError(f"h must hold at least one channel, got shape {shape}.")
        self.precision = backend.resolve_precision(precision or backend.precision_of(h))
        self.antennas: tuple[int, int] = (shape[-2], shape[-1])
        self._leading = tuple(ops.shape(h) if ops.is_tensor(h) else shape)[:-2]
        self.h = (ops if ops.is_tensor(h) else np).reshape(h, (-1, *self.antennas))

    def per_channel(self, name: str, value: Any) -> Tensor:
        """Broadcast a real number, or an array over the leading axes, to [batch]."""
        return ops.reshape(spread_over(name, value, self._leading, self.precision), (-1,))

    def unflatten(self, x: Tensor) -> Tensor:
        """Reshape `x` [batch, ...] to have the channels' original leading axes."""
        shape = (*self._leading, *x.shape[1:])
        return ops.reshape(x, shape) if shape else x[0]


def spread_over(name: str, value: Any, shape: tuple[Any, ...], precision: str) -> Tensor:
    """Broadcast a non-negative `value` to `shape`, aligning the first axes as Sionna does."""
    value = backend.as_tensor(value, backend.REAL[precision])
    given = tuple(value.shape)
    clashes = (
        isinstance(needed, int) and size not in (None, 1, needed)
        for size, needed in zip(given, shape, strict=False)
    )
    if len(given) > len(shape) or any(clashes):
        raise ValueError(f"{name} must broadcast to the first axes of {shape}, got shape {given}.")
    if not backend.is_tracing() and not ops.all(value >= 0):
        raise ValueError(f"{name} must be at least 0, got {float(ops.min(value))}.")
    padded = value[(..., *[None] * (len(shape) - len(given)))]
    return ops.broadcast_to(padded, shape) if shape else padded


def in_chunks(
    function: Callable[..., Sequence[Tensor]], *inputs: Tensor, most: int | None = None
) -> Sequence[Tensor]:
    """Apply `function` to slices of the first axis, so that no input is ever copied whole."""
    if backend.is_tracing():
        return function(*inputs)
    if inputs[0].shape[0] == 0:
        raise ValueError("h must hold at least one channel, got a batch of 0.")
    step = max(1, _CHUNK_ELEMENTS // math.prod(inputs[0].shape[1:]))
    step = min(step, most or step)
    starts = range(0, inputs[0].shape[0], step)
    parts = [function(*(x[start : start + step] for x in inputs)) for start in starts]
    return [ops.concatenate(list(outputs)) for outputs in zip(*parts, strict=True)]
