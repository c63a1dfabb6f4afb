"""Compiles a study's programs on all cores, and says which one is being waited for."""

import concurrent.futures
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from sionna_cp.backend import callers_device
from sionna_cp.backend.tracing import (
    with_repeatable_names,
    with_shared_constants,
    without_garbage_collection,
)

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# Each compilation takes several hundred megabytes.
_MOST_AT_ONCE = 4

#: Receives the fraction of the programs that are compiled, and a description of the current one.
Listener: TypeAlias = Callable[[float, str], None]


class Program(NamedTuple):
    """A part of the link that is compiled on first use."""

    name: str
    #: Does the part of the work that needs Python's interpreter. It may return a first call of
    #: the program, during which TensorFlow compiles it without the interpreter.
    trace: Callable[[], Callable[[], Any] | None]


def compile_side_by_side(
    programs: Sequence[Program], stop: threading.Event | None, listener: Listener | None
) -> None:
    """Trace the programs one by one in this thread, while other threads compile them."""
    waiting, lock = list(range(len(programs))), threading.Lock()

    def announce(finished: int | None) -> None:
        with lock:
            waiting[:] = [i for i in waiting if i != finished]
            if waiting and listener:
                i, count = waiting[0], len(programs)
                listener(i / count, f"Compiling {i + 1} of {count}: {programs[i].name}")

    def finish(i: int, first_call: Callable[[], Any], device: Any) -> None:
        try:  # An error is dropped here, as the real slots will raise it again.
            if not (stop and stop.is_set()):
                with device:
                    first_call()
        finally:
            announce(i)

    if not programs:
        return
    announce(None)
    pool = concurrent.futures.ThreadPoolExecutor(min(THREADS, _MOST_AT_ONCE))
    with without_garbage_collection(), pool:
        for i, program in enumerate(programs):
            if stop and stop.is_set():
                raise concurrent.futures.CancelledError
            with with_repeatable_names(program.name), with_shared_constants():
                first_call = program.trace()
            if first_call:
                pool.submit(finish, i, first_call, callers_device())
            else:
                announce(i)
