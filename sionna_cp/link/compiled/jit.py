"""The Numba decorator that compiles and caches the kernels.

The kernels' inner loops run over one contiguous row, in a form that LLVM can vectorise.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


class _TolerantCache(FunctionCache):
    """Numba's disk cache, in which a full disk or a damaged entry only causes a recompilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # Unpickling damaged bytes may raise anything.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and cache the code on disk if a folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Numba has found no folder that it can write to.
        compiled._cache = _TolerantCache(function)
    return cast(_Function, compiled)
