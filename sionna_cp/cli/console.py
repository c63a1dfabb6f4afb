"""The progress display and the messages that the user sees while a study runs."""

import contextlib
import datetime
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from sionna_cp.studies.progress import Progress

_STEPS = 1000
_WITHOUT_PERCENTAGE = ("Loading", "Compiling", "Finding")


class ConsoleProgress(Progress):
    """Shows a progress bar on a terminal, and otherwise prints a line for every 10% of the work."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._activity, self._last_line, self._slots = "", "", ""
        self._finished = False
        #: The time and the progress at the current activity's first step. The remaining time is
        #: estimated from there, which leaves out compilation.
        self._start: tuple[float, float] | None = None

    def note(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(message, flush=True)

    def warn(self, message: str) -> None:
        if self._finished:
            return  # The summary follows, and includes this warning.
        if self._bar is not None:
            self._bar.clear()
        print(f"sionna-cp: warning: {message}", file=sys.stderr, flush=True)

    def count_slots(self, done: int, expected: int) -> None:
        self._slots = f"{done:,} of {expected:,} slots"

    def update(self, done: float, activity: str) -> None:
        self._finished = done >= 1
        details = ", ".join(filter(None, [self._slots, self._time_left(done, activity)]))
        self._slots = ""
        if not sys.stderr.isatty():
            is_gradual = not any(word in activity for word in _WITHOUT_PERCENTAGE)
            line = f"{activity}: {10 * int(10 * done)}%" if is_gradual else activity
            if line != self._last_line:
                print(line + f" ({details})" * bool(details), file=sys.stderr, flush=True)
            self._last_line = line
            return
        if self._bar is None:
            # An installation beside Sionna 2 may lack tqdm, and must still reach its error message.
            import tqdm

            layout = "{desc}{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm.tqdm(total=_STEPS, bar_format=layout, leave=False, file=sys.stderr)
        self._bar.n = round(_STEPS * done)
        self._bar.set_postfix_str(details, refresh=False)
        self._bar.set_description(activity)

    def _time_left(self, done: float, activity: str) -> str:
        now, is_first, self._activity = time.monotonic(), self._activity != activity, activity
        if is_first:
            self._start = (now, done) if done else None
        elif self._start is None:
            self._start = now, done
        elif self._start[1] < done < 1:
            seconds = (now - self._start[0]) * (1 - done) / (done - self._start[1])
            return f"{datetime.timedelta(seconds=round(seconds))} left"
        return ""

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def without_native_logs() -> Iterator[None]:
    """Drop what TensorFlow's C++ code writes to stderr, some of which no setting turns off.

    Python's own stderr keeps working. Setting TF_CPP_MIN_LOG_LEVEL=0 shows everything.
    """
    redirected = sys.stderr is not sys.__stderr__
    if redirected or os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "0":
        yield
        return
    sys.stderr.flush()
    with (
        open(os.dup(2), "w", buffering=1, errors="backslashreplace") as real,
        open(os.devnull, "wb") as null,
    ):
        os.dup2(null.fileno(), 2)
        try:
            with contextlib.redirect_stderr(real):
                yield
        finally:
            os.dup2(real.fileno(), 2)
