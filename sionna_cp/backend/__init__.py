"""The interface to Sionna and its framework. No other folder imports either of them.

This file holds what differs between Keras's TensorFlow and PyTorch backends. The framework is
loaded on first use, so codebooks and scenarios can be built and checked without it.
"""

import contextlib
import functools
import importlib
import sys
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from sionna_cp.backend import pytorch
from sionna_cp.checks import check_choice
from sionna_cp.environment import installed_framework, require_matching_backend

Tensor: TypeAlias = Any
Kernel: TypeAlias = Callable[..., Sequence[Tensor]]

REAL = {"single": "float32", "double": "float64"}
COMPLEX = {"single": "complex64", "double": "complex128"}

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
        found = vars(self)[name] = getattr(self._load(), name)
        return found


ops: Any = _Lazy(lambda: load_keras().ops)
# Only this folder may use `tf`, `torch` and `phy`.
tf: Any = _Lazy(lambda: importlib.import_module("tensorflow"))
torch: Any = _Lazy(lambda: importlib.import_module("torch"))
phy: Any = _Lazy(lambda: importlib.import_module("sionna.phy"))


def on_tensorflow() -> bool:
    """Whether Keras runs on TensorFlow, and not on PyTorch."""
    return bool(load_keras().backend.backend() == "tensorflow")


def batch_scale() -> int:
    """Return the factor on the sizes of batches and tiles. This does not load the framework.

    They are chosen for a processor's cache. But on PyTorch each operation also has a fixed cost in
    Python, which larger ones share among more channels.
    """
    return 4 if installed_framework() == "PyTorch" else 1


def _framework() -> Any:
    return importlib.import_module(load_keras().backend.backend())


def keeps_64_bits(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Stop Keras on PyTorch from truncating results to 32 bits while `function` runs."""

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with contextlib.nullcontext() if on_tensorflow() else pytorch.with_64_bits():
            return function(*args, **kwargs)

    return wrapper


def resolve_precision(precision: str | None) -> str:
    """Return "single" or "double". None follows Sionna's global setting."""
    if precision is None:
        return str(
            sys.modules["sionna.phy"].config.precision if "sionna.phy" in sys.modules else "single"
        )
    return str(check_choice("precision", precision, REAL))


def block_options() -> dict[str, str]:
    """Return the arguments that each of Sionna's blocks in the link takes."""
    return {"precision": "single"} | ({} if on_tensorflow() else {"device": "cpu"})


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


def scalar(value: Any, dtype: str) -> Tensor:
    """Return a number as an input of the link's functions, on the device on which they run."""
    if on_tensorflow():
        return as_tensor(value, dtype)
    return torch.as_tensor(value, dtype=getattr(torch, dtype), device="cpu")


def like(values: Any, x: Tensor) -> Tensor:
    """Convert `values` to a tensor with the dtype of `x`."""
    return as_tensor(values, dtype_of(x))


def to_complex(real: Tensor, imag: Tensor) -> Tensor:
    """Return `real + j imag`. Keras's own function would lose double precision."""
    return _framework().complex(real, imag)


def to_numpy(x: Tensor) -> np.ndarray:
    """Return the values of an array or an eager tensor."""
    if ops.is_tensor(x) and not on_tensorflow():
        return np.asarray(pytorch.plain_tensors(x).numpy().copy())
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
    return on_tensorflow() and not _framework().executing_eagerly()


def outside_graphs() -> Any:
    """Return a scope in which tensors have values, even while a graph is being built."""
    return _framework().init_scope() if is_tracing() else contextlib.nullcontext()


def assert_in_graph(condition: Tensor, message: str) -> None:
    """Make the graph being built fail unless `condition` holds. XLA drops such checks."""
    _framework().debugging.Assert(condition, [message])


def graph_function(function: Callable[..., Any], jit_compile: bool = True) -> Any:
    """Return `function` as a TensorFlow graph, by default compiled with XLA, or else eager."""
    if not on_tensorflow():
        return pytorch.eagerly(function)
    # TensorFlow counts traces by code object, and would warn that separate searches retrace.
    distinct = functools.partial(function)
    return _framework().function(distinct, jit_compile=jit_compile, autograph=False)


def eager_function(function: Callable[..., Any]) -> Any:
    """Return a part of the link that cannot be traced, with the settings of the other parts."""
    return function if on_tensorflow() else pytorch.eagerly(function)


def numpy_style(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function(xp, *arguments)` on tensors, where `xp` has NumPy's functions."""
    if on_tensorflow():
        return function(tf.experimental.numpy, *arguments)
    arrays = (to_numpy(x) if ops.is_tensor(x) else x for x in arguments)
    return pytorch.plain_tensors(function(np, *arrays))


def call_users(function: Any, inputs: tuple[Any, ...], with_gradients: bool) -> Any:
    """Call a user's function, which on PyTorch may be a module."""
    if on_tensorflow():
        return function(*inputs)
    return pytorch.call_users(function, inputs, with_gradients)


def with_shape(x: Tensor, shape: Sequence[int | None]) -> Tensor:
    """Return `x` with this static shape in the graph that is being built."""
    return tf.ensure_shape(x, shape) if is_tracing() else x


def static_value(x: Any) -> Any:
    """Return the value of a number or a tensor, or None if only the running graph knows it."""
    return tf.get_static_value(x) if on_tensorflow() else x


def has_gpu() -> bool:
    """Whether the link runs on a GPU. On PyTorch it never does."""
    return on_tensorflow() and bool(tf.config.list_physical_devices("GPU"))


def callers_device() -> Any:
    """Return the caller's `tf.device` scope, which other threads do not inherit."""
    context = sys.modules.get("tensorflow.python.eager.context")
    name = context.context().device_name if hasattr(context, "context") and context else ""
    return tf.device(name) if name else contextlib.nullcontext()
