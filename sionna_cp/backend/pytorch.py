"""Runs the link's functions on PyTorch, where nothing is traced or compiled.

Keras's 64-bit mode and PyTorch's default thread count belong to the whole process, so they change
when the first thread needs them and are restored when the last one is done.
"""

import contextlib
import functools
import importlib
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class _SharedSetting:
    """A process-wide setting that several threads hold at once."""

    def __init__(self) -> None:
        self._lock, self._holders, self._usual = threading.Lock(), 0, None

    @contextlib.contextmanager
    def held(self, read: Callable[[], Any], write: Callable[[Any], None], value: Any) -> Any:
        """Hold the setting at `value`, and yield what it was before the first holder came."""
        with self._lock:
            if not self._holders:
                self._usual = read()
                write(value)
            self._holders += 1
        try:
            yield self._usual
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    write(self._usual)


_X64_MODE, _THREAD_COUNT = _SharedSetting(), _SharedSetting()
_THIS_THREAD = threading.local()


def with_64_bits() -> contextlib.AbstractContextManager[Any]:
    """Return a scope in which Keras does not truncate results to 32 bits."""
    config = importlib.import_module("keras").config
    return _X64_MODE.held(config.x64_mode, config.set_x64_mode, "explicit_x64")


def is_simulating() -> bool:
    """Whether this thread is inside a function that `eagerly` has wrapped."""
    return getattr(_THIS_THREAD, "is_simulating", False)


@contextlib.contextmanager
def _simulating() -> Iterator[None]:
    """Compute on the CPU without gradients, and with one thread for each operation.

    The rounding of an operation depends on its number of threads, which differs between workers.
    """
    keras, torch = map(importlib.import_module, ("keras", "torch"))
    torch.get_num_threads()  # A thread's first call overwrites its count with the default.
    threads = _THREAD_COUNT.held(torch.get_num_threads, torch.set_num_threads, 1)
    with with_64_bits(), keras.device("cpu"), torch.no_grad(), threads as usual:
        torch.set_num_threads(1)
        _THIS_THREAD.is_simulating = True
        try:
            yield
        finally:
            _THIS_THREAD.is_simulating = False
            torch.set_num_threads(usual)


def eagerly(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` to behave as a graph does: it gets tensors, and returns plain ones."""

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        if is_simulating():
            return function(*arguments)
        with _simulating():
            return plain_tensors(function(*plain_tensors(arguments)))

    return wrapper


def plain_tensors(x: Any) -> Any:
    """Convert the arrays and tensors in nested tuples to tensors that NumPy can read."""
    torch = importlib.import_module("torch")
    if isinstance(x, tuple | list):
        parts = map(plain_tensors, x)
        return type(x)(*parts) if hasattr(x, "_fields") else type(x)(parts)
    if isinstance(x, np.ndarray | np.generic):
        return torch.from_numpy(np.array(x, order="C"))
    return x.detach().cpu().resolve_conj().resolve_neg() if torch.is_tensor(x) else x


def call_users(function: Any, inputs: tuple[Any, ...], with_gradients: bool) -> Any:
    """Call a user's function. A PyTorch module, or its method, gets tensors on its own device.

    It is given only as many of the inputs as it has positional parameters.
    """
    keras, torch = map(importlib.import_module, ("keras", "torch"))
    owner = getattr(function, "__self__", function)
    if isinstance(owner, torch.nn.Module) and not isinstance(owner, keras.Layer):
        device = next((x.device for x in owner.parameters()), None)
        signature = inspect.signature(owner.forward if function is owner else function)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        count = None if inspect.Parameter.VAR_POSITIONAL in kinds else len(kinds)
        inputs = tuple(torch.as_tensor(x, device=device) for x in inputs[:count])
    with contextlib.nullcontext() if with_gradients else torch.no_grad():
        return function(*inputs)
