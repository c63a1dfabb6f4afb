"""Makes Ctrl-C work during compiled code, where Python would handle it only after that returns."""

import collections
import concurrent.futures
import threading
from collections.abc import Callable
from typing import TypeVar

from sionna_cp.backend import callers_device
from sionna_cp.link.compiling import Listener

_Result = TypeVar("_Result")
_THREAD_NAME = "sionna_cp work"


def interruptibly(work: Callable[[threading.Event, Listener], _Result], show: Listener) -> _Result:
    """Run `work` in a thread and wait for it. On Ctrl-C, set its stop event and abandon it.

    What the work tells its listener is passed to `show` in the calling thread.
    """
    news = collections.deque[tuple[float, str]]()
    stop, done = threading.Event(), concurrent.futures.Future[_Result]()
    device = callers_device()

    def run() -> None:
        try:
            with device:
                done.set_result(work(stop, lambda *update: news.append(update)))
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    try:
        # Poll, because a signal that is delivered to another thread does not wake this one.
        while not concurrent.futures.wait([done], timeout=0.2).done or news:
            while news:
                show(*news.popleft())
        return done.result()
    finally:
        stop.set()


def work_is_left_behind() -> bool:
    """Whether interrupted work is still running."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
