"""Sum-product decoding of the NR LDPC codes, with Sionna's flooding schedule and limits.

It differs in two ways. Messages are likelihood ratios P(0) / P(1), which need no exponential or
logarithm. And a block stops as soon as it meets all its parity checks.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.link.compiled.jit import kernel

_ONE = np.float32(1)
# The largest tanh that Sionna inverts.
_SUREST = np.float32(1 - 1e-7)
# Products of messages stay inside single precision.
_LARGEST = np.float32(1e30)


class Graph(NamedTuple):
    """A parity-check matrix of circulants, each `z` square, row by row."""

    z: int
    num_columns: int
    #: [rows + 1], where each row's circulants start.
    starts: np.ndarray
    #: [circulants]. Check i of a circulant reads bit (i + shift) mod z of its column.
    columns: np.ndarray
    shifts: np.ndarray


def graph_of(pcm: Any, z: int, last_node: int) -> Graph:
    """Return the rows of a sparse `pcm` that matter when no later node than `last_node` is sent."""
    num_data = (pcm.shape[1] - pcm.shape[0]) // z
    rows = max(4, math.ceil((last_node + 1) / z) - num_data)
    first_checks = pcm[: rows * z : z]
    columns, shifts = np.divmod(first_checks.indices, z)
    parts = (first_checks.indptr, columns, shifts)
    return Graph(z, num_data + rows, *(x.astype(np.uint32) for x in parts))


@kernel
def place_ratios(
    ratios: np.ndarray, nodes: np.ndarray, flips: np.ndarray, limit: float, channel: np.ndarray
) -> None:
    """Multiply `ratios` [coded_bits], inverted where `flips` says, into `channel` at `nodes`."""
    for i in range(len(ratios)):
        ratio = _ONE / ratios[i] if flips[i] else ratios[i]
        channel[nodes[i]] = min(max(channel[nodes[i]] * ratio, 1 / limit), limit)


@kernel
def decode(channel: np.ndarray, graph: Graph, iterations: int, bits: np.ndarray) -> None:
    """Decode ratios [blocks, columns, z] into `bits` [blocks, columns, z]."""
    z, num_columns, starts, columns, shifts = graph
    messages = np.empty((len(columns), z), np.float32)
    # Each column is held twice in a row, so that a rotation is a plain slice.
    belief = np.empty((num_columns, 2 * z), np.float32)
    product = np.empty((num_columns, 2 * z), np.float32)
    tanh = np.empty((num_columns, z), np.float32)
    before = np.empty((num_columns, z), np.float32)
    running = np.empty(z, np.float32)
    for block in range(len(channel)):
        _fill_with_ones(messages)
        _fill_with_ones(product)
        _update_beliefs(channel[block], product, belief)
        for _ in range(iterations):
            _update_checks(
                starts, columns, shifts, belief, messages, product, tanh, before, running
            )
            _update_beliefs(channel[block], product, belief)
            if _meets_checks(starts, columns, shifts, belief, running):
                break
        for column in range(num_columns):
            for i in range(z):
                bits[block, column, i] = belief[column, i] <= _ONE


@kernel
def _fill_with_ones(rows: np.ndarray) -> None:
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            rows[row, i] = _ONE


@kernel
def _clip(x: np.float32, low: np.float32, high: np.float32) -> np.float32:
    x = x if x > low else low
    return x if x < high else high


@kernel
def _update_checks(
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    product: np.ndarray,
    tanh: np.ndarray,
    before: np.ndarray,
    running: np.ndarray,
) -> None:
    """Renew each check's `messages`, and multiply them into `product`."""
    z = len(running)
    for row in range(len(starts) - 1):
        first, degree = np.int64(starts[row]), np.int64(starts[row + 1] - starts[row])
        for i in range(z):
            running[i] = _ONE
        for j in range(degree):
            column, shift = columns[first + j], shifts[first + j]
            for i in range(z):
                total, own = belief[column, np.uint64(shift + i)], messages[first + j, i]
                value = (total - own) / (total + own)
                tanh[j, i], before[j, i] = value, running[i]
                running[i] *= value
        for i in range(z):
            running[i] = _ONE
        for j in range(degree - 1, -1, -1):
            column, shift = columns[first + j], shifts[first + j]
            for i in range(z):
                others = _clip(before[j, i] * running[i], -_SUREST, _SUREST)
                running[i] *= tanh[j, i]
                message = (_ONE + others) / (_ONE - others)
                messages[first + j, i] = message
                place = np.uint64(shift + i)
                product[column, place] = _clip(
                    product[column, place] * message, _ONE / _LARGEST, _LARGEST
                )


@kernel
def _update_beliefs(channel: np.ndarray, product: np.ndarray, belief: np.ndarray) -> None:
    """Set `belief` to the channel times both halves of `product`, and reset that."""
    z = channel.shape[1]
    for column in range(len(channel)):
        for i in range(z):
            both = np.float64(product[column, i]) * product[column, np.uint64(z + i)]
            belief[column, i] = _clip(
                np.float32(both * channel[column, i]), _ONE / _LARGEST, _LARGEST
            )
        for i in range(z):
            belief[column, np.uint64(z + i)] = belief[column, i]
    _fill_with_ones(product)


@kernel
def _meets_checks(
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    belief: np.ndarray,
    signs: np.ndarray,
) -> bool:
    z = len(signs)
    for row in range(len(starts) - 1):
        for i in range(z):
            signs[i] = _ONE
        for edge in range(starts[row], starts[row + 1]):
            column, shift = columns[edge], shifts[edge]
            for i in range(z):
                signs[i] = -signs[i] if belief[column, np.uint64(shift + i)] <= _ONE else signs[i]
        total = np.float32(0)
        for i in range(z):
            total += signs[i]
        if total < z:
            return False
    return True
