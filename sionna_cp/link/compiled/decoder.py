"""Sum-product decoding of the NR LDPC codes, with Sionna's flooding schedule and clipping.

It differs from Sionna's decoder in two ways. Messages are likelihood ratios P(0) / P(1), so no
exponential or logarithm is needed. Decoding also stops early, as soon as a block satisfies all its
parity checks.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.link.compiled.jit import kernel

_ONE = np.float32(1)
# Sionna clips the tanh to this value before inverting it.
_MAX_TANH = np.float32(1 - 1e-7)
# Clipping at this value keeps products of messages within single precision.
_MAX_RATIO = np.float32(1e30)


class Graph(NamedTuple):
    """A quasi-cyclic parity-check matrix, as its `z` by `z` circulants in row order."""

    z: int
    num_columns: int
    #: The index of each row's first circulant, [rows + 1].
    starts: np.ndarray
    #: Both are [circulants]. Check i of a circulant reads bit (i + shift) mod z of its column.
    columns: np.ndarray
    shifts: np.ndarray


def graph_of(pcm: Any, z: int, last_node: int) -> Graph:
    """Return the rows of the sparse `pcm` that matter if no bit after `last_node` is sent."""
    num_data = (pcm.shape[1] - pcm.shape[0]) // z
    rows = max(4, math.ceil((last_node + 1) / z) - num_data)
    first_checks = pcm[: rows * z : z]
    columns, shifts = np.divmod(first_checks.indices, z)
    parts = (first_checks.indptr, columns, shifts)
    return Graph(z, num_data + rows, *(x.astype(np.uint32) for x in parts))


@kernel
def combine_ratios(
    ratios: np.ndarray, nodes: np.ndarray, flips: np.ndarray, limit: float, channel: np.ndarray
) -> None:
    """Descramble `ratios` [coded_bits], and combine them into `channel` at the variable `nodes`.

    A ratio is inverted where `flips` is set. The products are clipped to [1 / limit, limit].
    """
    for i in range(len(ratios)):
        ratio = _ONE / ratios[i] if flips[i] else ratios[i]
        channel[nodes[i]] = min(max(channel[nodes[i]] * ratio, 1 / limit), limit)


@kernel
def decode(
    ratios: np.ndarray,
    graph: Graph,
    iterations: int,
    sent: np.ndarray,
    payload: int,
    errors: np.ndarray,
) -> int:
    """Decode the code blocks that still have `errors` [blocks], update those, and return their sum.

    `ratios` is [blocks, nodes]. Each code block starts with the next `payload` of the bits `sent`.
    """
    z, num_columns, starts, columns, shifts = graph
    messages = np.empty((len(columns), z), np.float32)
    # Each column is stored twice in succession, so that a cyclic shift is a plain slice.
    belief = np.empty((num_columns, 2 * z), np.float32)
    product = np.empty((num_columns, 2 * z), np.float32)
    tanh = np.empty((num_columns, z), np.float32)
    before = np.empty((num_columns, z), np.float32)
    running = np.empty(z, np.float32)
    for block in np.flatnonzero(errors):
        channel = ratios[block, : num_columns * z].reshape(num_columns, z)
        _fill_with_ones(messages)
        _fill_with_ones(product)
        _update_beliefs(channel, product, belief)
        for _ in range(iterations):
            _update_checks(
                starts, columns, shifts, belief, messages, product, tanh, before, running
            )
            _update_beliefs(channel, product, belief)
            if _meets_checks(starts, columns, shifts, belief, running):
                break
        errors[block] = _wrong_bits(belief, sent[block * payload : (block + 1) * payload], z)
    return int(errors.sum())


@kernel
def _wrong_bits(belief: np.ndarray, sent: np.ndarray, z: int) -> int:
    """Count the hard decisions on the first nodes of `belief` that differ from the bits `sent`."""
    count = 0
    for column in range(len(belief)):
        bits = sent[column * z : (column + 1) * z]
        for i in range(len(bits)):
            count += (belief[column, i] <= _ONE) != bits[i]
    return count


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
    """Update the check-to-variable `messages` by the tanh rule, and multiply them into `product`.

    A forward and a backward pass give each edge the product over the check's other edges.
    """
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
                others = _clip(before[j, i] * running[i], -_MAX_TANH, _MAX_TANH)
                running[i] *= tanh[j, i]
                message = (_ONE + others) / (_ONE - others)
                messages[first + j, i] = message
                index = np.uint64(shift + i)
                product[column, index] = _clip(
                    product[column, index] * message, _ONE / _MAX_RATIO, _MAX_RATIO
                )


@kernel
def _update_beliefs(channel: np.ndarray, product: np.ndarray, belief: np.ndarray) -> None:
    """Set `belief` to `channel` times both halves of `product`, and reset `product` to ones."""
    z = channel.shape[1]
    for column in range(len(channel)):
        for i in range(z):
            both = np.float64(product[column, i]) * product[column, np.uint64(z + i)]
            belief[column, i] = _clip(
                np.float32(both * channel[column, i]), _ONE / _MAX_RATIO, _MAX_RATIO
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
    """Return whether the hard decisions on `belief` satisfy all parity checks."""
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
