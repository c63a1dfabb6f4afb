"""The transmitter's last step, which turns a sum into a normalised precoder."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops

# A residual below this fraction of a column's power is only rounding error.
_CANCELLED = 1e-9


def shaped(total: Tensor, equal_gain: bool) -> Tensor:
    """Orthonormalise the columns of sums [..., ports, rank] by the Gram-Schmidt process.

    A column that cancels is replaced by a DFT beam. With `equal_gain`, only the phases of the
    result are kept.
    """
    n, rank = total.shape[-2:]
    columns: list[Tensor] = []
    for i in range(rank):
        column = total[..., i]
        floor = _CANCELLED * ops.sum(_power(column), axis=-1, keepdims=True) if i else 0.0
        for previous in columns:
            column = column - previous * ops.sum(
                ops.conj(previous) * column, axis=-1, keepdims=True
            )
        power = ops.sum(_power(column), axis=-1, keepdims=True)
        beam = np.exp(2j * np.pi * i * np.arange(n) / n) / np.sqrt(n)
        columns.append(_scaled(column, power, floor, beam))
    w = ops.stack(columns, axis=-1)
    return _scaled(w, n * _power(w), _CANCELLED, n**-0.5) if equal_gain else w


def _scaled(z: Tensor, power: Tensor, floor: Tensor, fallback: np.ndarray | float) -> Tensor:
    """Return `z / sqrt(power)`, or `fallback` where the power does not exceed `floor`."""
    usable = power > floor
    factor = ops.rsqrt(ops.where(usable, power, 1.0))
    return backend.to_complex(
        ops.where(usable, ops.real(z) * factor, backend.like(np.real(fallback), power)),
        ops.where(usable, ops.imag(z) * factor, backend.like(np.imag(fallback), power)),
    )


def _power(z: Tensor) -> Tensor:
    return ops.square(ops.real(z)) + ops.square(ops.imag(z))
