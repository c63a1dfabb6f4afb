"""Caches for stages and their results.

TensorFlow never frees compiled code, so scenarios with equal configs share it.
"""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from sionna_cp.backend import graph_function

_Value = TypeVar("_Value")


@functools.lru_cache(maxsize=64)
def shared(stage: Callable[[Any], Any], config: Hashable) -> tuple[Any, Any]:
    """Return `stage(config)` and its compiled call. The config is the cache key and all it sees."""
    built = stage(config)
    return built, graph_function(built.__call__)


def once(method: Callable[..., _Value]) -> Callable[..., _Value]:
    """Cache a method's results on its object. Each is computed once, even with several threads."""

    @functools.wraps(method)
    def wrapper(self: Any, *arguments: Hashable) -> _Value:
        kept = vars(self).setdefault("_kept", {})
        lock, found = kept.setdefault((method, *arguments), (threading.Lock(), []))
        with lock:
            if not found:
                found.append(method(self, *arguments))
        return found[0]

    return wrapper
