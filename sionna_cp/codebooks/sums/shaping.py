"""What the transmitter makes of a sum."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

# Below this share of a column's power, only rounding is left of it.
_CANCELLED = 1e-9


def shaped(total: Tensor, equal_gain: bool) -> Tensor:
    """Map sums [..., ports, rank] to orthonormal columns by Gram-Schmidt, or to their phases."""
    n, rank = total.shape[-2:]
    columns: list[Tensor] = []
    for i in range(rank):
        column = total[..., i]
        floor = _CANCELLED * ops.sum(_power(column), axis=-1, keepdims=True) if i else 0.0
        for done in columns:
            column = column - done * ops.sum(ops.conj(done) * column, axis=-1, keepdims=True)
        power = ops.sum(_power(column), axis=-1, keepdims=True)
        beam = np.exp(2j * np.pi * i * np.arange(n) / n) / np.sqrt(n)
        columns.append(_scaled(column, power, floor, beam))
    w = ops.stack(columns, axis=-1)
    return _scaled(w, n * _power(w), _CANCELLED, n**-0.5) if equal_gain else w


def _scaled(z: Tensor, power: Tensor, floor: Tensor, otherwise: np.ndarray | float) -> Tensor:
    usable = power > floor
    factor = ops.rsqrt(ops.where(usable, power, 1.0))
    return backend.to_complex(
        ops.where(usable, ops.real(z) * factor, backend.like(np.real(otherwise), power)),
        ops.where(usable, ops.imag(z) * factor, backend.like(np.imag(otherwise), power)),
    )


def _power(z: Tensor) -> Tensor:
    return ops.square(ops.real(z)) + ops.square(ops.imag(z))
