"""Traces a study's TensorFlow graphs ahead of their first call, and as cheaply as possible."""

import contextlib
import functools
import gc
import hashlib
import importlib
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

from sionna_cp.backend import Tensor, graph_function, on_tensorflow, tf

_TRACING_LOCK = threading.RLock()


@contextlib.contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause Python's cycle collector, which takes a fifth of the time of importing and tracing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _graph_numbers(program: str) -> Iterator[int]:
    """Return a counter that meets neither TensorFlow's own nor that of another program."""
    digest = hashlib.sha256(program.encode()).digest()
    return itertools.count((int.from_bytes(digest[:8]) + 1) * 10**12)


@contextlib.contextmanager
def with_repeatable_names(program: str) -> Iterator[None]:
    """Give the graphs of a `program` that this thread traces the same names in every command.

    XLA finds stored code by a graph's name. TensorFlow numbers its graphs with a counter that
    every new tensor advances, in any thread, so each program gets a counter of its own.
    """
    numbers = _graph_numbers(program)
    with _replacing("uid", lambda _: next(numbers)):
        yield


@contextlib.contextmanager
def with_shared_constants() -> Iterator[None]:
    """Let each graph that this thread traces hold every small constant only once.

    TensorFlow makes a new operation for each axis and slice bound, which is half of a search.
    """
    known: dict[Any, Tensor] = {}

    def constant(
        usual: Any, value: Any, dtype: Any, shape: Any, *more: Any, **named: Any
    ) -> Tensor:
        parts = value if type(value) in (list, tuple) else [value]
        if shape is not None or not all(type(x) in (bool, int, float) for x in parts):
            return usual(value, dtype, shape, *more, **named)
        key = tf.compat.v1.get_default_graph(), repr(value), repr(dtype)
        if key not in known:
            known[key] = usual(value, dtype, shape, *more, **named)
        return known[key]

    with _replacing("_create_graph_constant", constant):
        yield


@contextlib.contextmanager
def _replacing(name: str, replacement: Callable[..., Any]) -> Iterator[None]:
    """Replace one of TensorFlow's functions in this thread. The replacement is passed it first."""
    framework = importlib.import_module("tensorflow.python.framework.ops")
    with _TRACING_LOCK:
        thread, usual = threading.get_ident(), getattr(framework, name)

        def either(*args: Any, **kwargs: Any) -> Any:
            is_ours = threading.get_ident() == thread
            return replacement(usual, *args, **kwargs) if is_ours else usual(*args, **kwargs)

        setattr(framework, name, either)
        try:
            yield
        finally:
            setattr(framework, name, usual)


def has_graphs() -> bool:
    """Whether a `graph_function` is traced and compiled on first use, and not simply called."""
    return on_tensorflow()


def traced(function: Any, *inputs: Any) -> Any:
    """Trace a `graph_function` without running it, and return zeros shaped like its outputs."""

    def zeros(x: Tensor) -> Tensor:
        return tf.zeros([1 if size is None else size for size in x.shape], x.dtype)

    return tf.nest.map_structure(zeros, function.get_concrete_function(*inputs).structured_outputs)


def light_graph(function: Callable[..., Any]) -> Any:
    """Return `function` as a `LightGraph`, or on PyTorch as an eager function."""
    return LightGraph(function) if on_tensorflow() else graph_function(function)


class LightGraph:
    """A function as a graph that neither XLA nor TensorFlow's optimiser works on.

    The optimiser takes seconds for the thousands of small operations that pack a report, and does
    not make them faster. All calls must have inputs of the same shapes.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._graph = graph_function(function, jit_compile=False), None

    @property
    def is_traced(self) -> bool:
        return self._graph is not None

    def trace(self, *inputs: Tensor) -> Any:
        """Return the graph, which is built on first use."""
        self._graph = self._graph or self._function.get_concrete_function(*inputs)
        return self._graph

    def __call__(self, *inputs: Tensor) -> Any:
        graph, context = self.trace(*inputs), _eager_module().context()
        usual, context.function_call_options = context.function_call_options, _unoptimised()
        try:
            return graph(*inputs)
        finally:
            context.function_call_options = usual


def _eager_module() -> Any:
    return importlib.import_module("tensorflow.python.eager.context")


@functools.cache
def _unoptimised() -> Any:
    """Return the options of a call without the optimiser. They act on the calling thread alone."""
    config = _eager_module().context().config
    config.allow_soft_placement = True
    config.graph_options.rewrite_options.disable_meta_optimizer = True
    return _eager_module().FunctionCallOptions(config_proto=config)
