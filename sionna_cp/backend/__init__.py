"""The interface to Sionna and its framework. No other folder imports either of them.

This file holds what differs between Keras's TensorFlow and PyTorch backends. The framework is
loaded on first use, so codebooks and scenarios can be built and checked without it.
"""

import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from sionna_cp.checks import check_choice
from sionna_cp.environment import require_matching_backend

Tensor: TypeAlias = Any
Kernel: TypeAlias = Callable[..., Sequence[Tensor]]

REAL = {"single": "float32", "double": "float64"}
COMPLEX = {"single": "complex64", "double": "complex128"}

# Each tile that runs in parallel has its own work space, so this bounds memory on large machines.
_TILES_IN_FLIGHT = min(os.cpu_count() or 1, 4)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@functools.cache
def load_keras() -> Any:
    """Import Keras, or raise an error that says why it does not fit the installed Sionna."""
    try:
        keras = importlib.import_module("keras")
    except ModuleNotFoundError as error:
        if (error.name or "").startswith("tensorflow"):
            require_matching_backend("tensorflow")
        raise
    require_matching_backend(keras.backend.backend())
    return keras


class _Lazy:
    """A proxy for a module that is loaded on first use."""

    def __init__(self, load: Callable[[], Any]) -> None:
        self._load = load

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._load(), name)


ops: Any = _Lazy(lambda: load_keras().ops)
#: NumPy's functions on tensors, for code that also runs on plain arrays.
tensor_numpy: Any = _Lazy(lambda: importlib.import_module("tensorflow").experimental.numpy)
# Only this folder may use `tf` and `phy`.
tf: Any = _Lazy(lambda: importlib.import_module("tensorflow"))
phy: Any = _Lazy(lambda: importlib.import_module("sionna.phy"))


def _on_tensorflow() -> bool:
    return bool(load_keras().backend.backend() == "tensorflow")


def _framework() -> Any:
    return importlib.import_module(load_keras().backend.backend())


def keeps_64_bits(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Stop Keras on PyTorch from truncating results to 32 bits while `function` runs."""

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        config = load_keras().config
        if config.x64_mode() != "off":
            return function(*args, **kwargs)
        config.set_x64_mode("explicit_x64")
        try:
            return function(*args, **kwargs)
        finally:
            config.set_x64_mode("off")

    return wrapper


def resolve_precision(precision: str | None) -> str:
    """Return "single" or "double". None follows Sionna's global setting."""
    if precision is None:
        return str(
            sys.modules["sionna.phy"].config.precision if "sionna.phy" in sys.modules else "single"
        )
    return str(check_choice("precision", precision, REAL))


def dtype_of(x: Tensor) -> str:
    """Return the name of the dtype of an array or a tensor."""
    return str(getattr(x.dtype, "name", x.dtype)).removeprefix("torch.")


def precision_of(x: Tensor) -> str:
    """Return the precision that holds `x` without loss."""
    return "double" if dtype_of(x) in ("float64", "complex128") else "single"


def as_array(x: Any) -> Tensor:
    """Return a tensor as it is, and anything else as a NumPy array."""
    return x if ops.is_tensor(x) else np.asarray(x)


def as_tensor(x: Any, dtype: str) -> Tensor:
    """Convert an array, a tensor or a number to a tensor of `dtype`."""
    if ops.is_tensor(x):
        return ops.cast(x, dtype)
    return ops.convert_to_tensor(np.array(x, dtype=dtype, order="C"), dtype)


def like(values: Any, x: Tensor) -> Tensor:
    """Convert `values` to a tensor with the dtype of `x`."""
    return as_tensor(values, dtype_of(x))


def to_complex(real: Tensor, imag: Tensor) -> Tensor:
    """Return `real + j imag`. Keras's own function would lose double precision."""
    return _framework().complex(real, imag)


def to_numpy(x: Tensor) -> np.ndarray:
    """Return the values of an array or an eager tensor."""
    if ops.is_tensor(x) and not _on_tensorflow():
        x = x.resolve_conj()
    return np.asarray(ops.convert_to_numpy(x) if ops.is_tensor(x) else x)


def straight_through(hard: Tensor, soft: Tensor) -> Tensor:
    """Return exactly the values of `hard`, with the gradient of `soft`."""
    return ops.stop_gradient(hard) + (soft - ops.stop_gradient(soft))


def is_variable(x: Any) -> bool:
    """Whether `x` is a variable of Keras or TensorFlow, or a tensor that PyTorch would train."""
    return (hasattr(x, "assign") and hasattr(x, "trainable")) or getattr(x, "requires_grad", False)


def variables_of(owner: Any) -> list[Any]:
    """Return the Keras variables among an object's attributes, including the weights of layers."""
    if "keras" not in sys.modules:
        return []
    keras, found = load_keras(), list[Any]()
    for value in vars(owner).values():
        for x in value if isinstance(value, list | tuple) else [value]:
            if isinstance(x, keras.Layer | keras.Variable):
                found += x.weights if isinstance(x, keras.Layer) else [x]
    return found


def is_tracing() -> bool:
    """Whether a graph is being built, so that tensors have no values yet."""
    return _on_tensorflow() and not _framework().executing_eagerly()


def outside_graphs() -> Any:
    """Return a scope in which tensors have values, even while a graph is being built."""
    return _framework().init_scope() if is_tracing() else contextlib.nullcontext()


def assert_in_graph(condition: Tensor, message: str) -> None:
    """Make the graph being built fail unless `condition` holds. XLA drops such checks."""
    _framework().debugging.Assert(condition, [message])


def graph_function(function: Callable[..., Any], jit_compile: bool = True) -> Any:
    """Return `function` as a TensorFlow graph, by default compiled with XLA."""
    # TensorFlow counts traces by code object, and would warn that separate searches retrace.
    distinct = functools.partial(function)
    return _framework().function(distinct, jit_compile=jit_compile, autograph=False)


def traced(function: Any, *inputs: Any) -> Any:
    """Trace a `graph_function` without running it, and return zeros shaped like its outputs."""

    def zeros(x: Tensor) -> Tensor:
        return tf.zeros([1 if size is None else size for size in x.shape], x.dtype)

    outputs = function.get_concrete_function(*inputs).structured_outputs
    return tf.nest.map_structure(zeros, outputs)


def with_shape(x: Tensor, shape: Sequence[int | None]) -> Tensor:
    """Return `x` with this static shape in the graph that is being built."""
    return tf.ensure_shape(x, shape)


def static_value(x: Any) -> Any:
    """Return the value of a number or a tensor, or None if only the running graph knows it."""
    return tf.get_static_value(x)


def has_gpu() -> bool:
    """Whether the framework sees a GPU."""
    return bool(tf.config.list_physical_devices("GPU"))


def callers_device() -> Any:
    """Return the caller's `tf.device` scope, which other threads do not inherit."""
    context = sys.modules.get("tensorflow.python.eager.context")
    name = context.context().device_name if hasattr(context, "context") and context else ""
    return tf.device(name) if name else contextlib.nullcontext()


def tiled(kernel: Kernel, tile: int) -> Kernel:
    """Return a function that runs `kernel` over its inputs' first axis, `tile` rows at a time.

    On TensorFlow the kernel compiles once with XLA, whatever the number of rows, as the last
    tile is filled with zeros.
    """
    if not _on_tensorflow():

        def run_each(*inputs: Tensor) -> Sequence[Tensor]:
            starts = range(0, len(inputs[0]), tile)
            parts = [kernel(*(x[start : start + tile] for x in inputs)) for start in starts]
            return [ops.concatenate(list(outputs)) for outputs in zip(*parts, strict=True)]

        return run_each

    def masked(count: Tensor, *inputs: Tensor) -> Sequence[Tensor]:
        # Zero the padding rows inside XLA, as doing so outside would take longer than many
        # searches.
        inside = tf.range(tf.shape(inputs[0])[0]) < count
        spread = (tf.reshape(inside, [-1] + [1] * (len(x.shape) - 1)) for x in inputs)
        return kernel(
            *(tf.where(i, x, tf.zeros([], x.dtype)) for i, x in zip(spread, inputs, strict=True))
        )

    compiled = graph_function(masked)

    def run_loop(*inputs: Tensor) -> Sequence[Tensor]:
        count = tf.shape(inputs[0])[0]
        specs = [tf.TensorSpec([tile, *x.shape[1:]], x.dtype) for x in inputs]
        outputs = compiled.get_concrete_function(
            tf.TensorSpec([], tf.int32), *specs
        ).structured_outputs

        def run_tile(start: Tensor) -> Sequence[Tensor]:
            rows = tf.minimum(start + tf.range(tile), count - 1)
            return tuple(compiled(count - start, *(tf.gather(x, rows) for x in inputs)))

        stacked = tf.map_fn(
            run_tile,
            tf.range(0, count, tile),
            fn_output_signature=tuple(tf.TensorSpec(y.shape, y.dtype) for y in outputs),
            parallel_iterations=_TILES_IN_FLIGHT,
        )
        return [tf.reshape(y, [-1, *y.shape[2:]])[:count] for y in stacked]

    loop = graph_function(run_loop, jit_compile=False)

    def run(*inputs: Tensor) -> Sequence[Tensor]:
        count = inputs[0].shape[0]
        if is_tracing() and count is not None and count <= tile:
            return compiled(tf.constant(count), *inputs)
        specs = [tf.TensorSpec([None, *x.shape[1:]], x.dtype) for x in inputs]
        outputs = loop.get_concrete_function(*specs)(*inputs)
        return [tf.ensure_shape(y, [count, *y.shape[1:]]) for y in outputs]

    return run
