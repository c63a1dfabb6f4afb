"""Ctrl-C while compiled code runs. Python would hear it only when that code returns."""

import concurrent.futures
import contextlib
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_THREAD_NAME = "sionna_cp work"


def interruptibly(work: Callable[[threading.Event], _Result]) -> _Result:
    """Run `work` in a thread, and wait. On Ctrl-C, set its event and leave it behind."""
    stop, done = threading.Event(), concurrent.futures.Future[_Result]()
    device = _callers_device()

    def run() -> None:
        try:
            with device:
                done.set_result(work(stop))
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    try:
        # Short waits, as a signal that reaches another thread wakes nobody.
        while not concurrent.futures.wait([done], timeout=0.2).done:
            pass
        return done.result()
    finally:
        stop.set()


def work_is_left_behind() -> bool:
    """Whether interrupted work is still running."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def _callers_device() -> Any:
    """Return the scope of an enclosing `tf.device`, which does not reach into other threads."""
    context = sys.modules.get("tensorflow.python.eager.context")
    name = context.context().device_name if hasattr(context, "context") and context else ""
    return sys.modules["tensorflow"].device(name) if name else contextlib.nullcontext()
