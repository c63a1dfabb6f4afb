"""Runs a kernel over a batch of any size in tiles of a fixed size, so that it compiles once."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any

from sionna_cp.backend import (
    Kernel,
    Tensor,
    batch_scale,
    graph_function,
    is_tracing,
    on_tensorflow,
    ops,
    tf,
)

# Each tile that runs in parallel has its own work space, so this bounds memory on large machines.
_TILES_IN_FLIGHT = min(os.cpu_count() or 1, 4)
_USES_XLA = contextvars.ContextVar("uses_xla", default=True)


@contextlib.contextmanager
def using_xla(uses_xla: bool) -> Iterator[None]:
    """Choose whether the `tiled` kernels that are called in this block are compiled with XLA."""
    token = _USES_XLA.set(uses_xla)
    try:
        yield
    finally:
        _USES_XLA.reset(token)


def tiled(kernel: Kernel, tile: int) -> Kernel:
    """Return a function that runs `kernel` over its inputs' first axis, `tile` rows at a time.

    On TensorFlow the kernel is traced and compiled once, whatever the number of rows, as the last
    tile is filled with zeros.
    """
    if not on_tensorflow():
        return functools.partial(_run_eagerly, kernel, tile * batch_scale())

    def masked(count: Tensor, *inputs: Tensor) -> Sequence[Tensor]:
        # Zeroing the padding rows outside XLA would take longer than many searches.
        inside = tf.range(tf.shape(inputs[0])[0]) < count
        spread = (tf.reshape(inside, [-1] + [1] * (len(x.shape) - 1)) for x in inputs)
        return kernel(
            *(tf.where(i, x, tf.zeros([], x.dtype)) for i, x in zip(spread, inputs, strict=True))
        )

    plain = graph_function(masked, jit_compile=False)
    programs = {False: plain, True: graph_function(plain.__call__)}
    loops = {
        uses_xla: graph_function(functools.partial(_run_in_loop, program, tile), jit_compile=False)
        for uses_xla, program in programs.items()
    }

    def run(*inputs: Tensor) -> Sequence[Tensor]:
        count, uses_xla = inputs[0].shape[0], _USES_XLA.get()
        if is_tracing() and count is not None and count <= tile:
            return list(programs[uses_xla](tf.constant(count), *inputs))
        specs = [tf.TensorSpec([None, *x.shape[1:]], x.dtype) for x in inputs]
        outputs = loops[uses_xla].get_concrete_function(*specs)(*inputs)
        return [tf.ensure_shape(y, [count, *y.shape[1:]]) for y in outputs]

    return run


def _run_eagerly(kernel: Kernel, tile: int, *inputs: Tensor) -> Sequence[Tensor]:
    starts = range(0, len(inputs[0]), tile)
    parts = [kernel(*(x[start : start + tile] for x in inputs)) for start in starts]
    return [ops.concatenate(list(outputs)) for outputs in zip(*parts, strict=True)]


def _run_in_loop(program: Any, tile: int, *inputs: Tensor) -> Sequence[Tensor]:
    count = tf.shape(inputs[0])[0]
    specs = [tf.TensorSpec([tile, *x.shape[1:]], x.dtype) for x in inputs]
    outputs = program.get_concrete_function(tf.TensorSpec([], tf.int32), *specs).structured_outputs

    def run_tile(start: Tensor) -> Sequence[Tensor]:
        rows = tf.minimum(start + tf.range(tile), count - 1)
        return tuple(program(count - start, *(tf.gather(x, rows) for x in inputs)))

    stacked = tf.map_fn(
        run_tile,
        tf.range(0, count, tile),
        fn_output_signature=tuple(tf.TensorSpec(y.shape, y.dtype) for y in outputs),
        parallel_iterations=_TILES_IN_FLIGHT,
    )
    return [tf.reshape(y, [-1, *y.shape[2:]])[:count] for y in stacked]
