"""Running on a Dask cluster."""

import concurrent.futures
import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

from sionna_cp.studies.progress import Progress

_SECONDS_TO_CONNECT = 10


@contextlib.contextmanager
def connect(
    address: str, progress: Progress
) -> Iterator[tuple[concurrent.futures.Executor, Callable[[], int]]]:
    """Connect to the Dask scheduler at `address`.

    Yield an executor, and a function that returns how many pending jobs keep all workers busy.
    """
    try:
        import distributed
    except ImportError:
        raise ImportError('A scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach the scheduler at {address!r}: {error}.") from None
    lost = (
        distributed.KilledWorker,
        distributed.comm.CommClosedError,
        concurrent.futures.CancelledError,
    )
    with _without_logged_errors():
        try:
            if not client.nthreads():
                progress.note(f"The scheduler at {address} has no workers yet. Waiting for one.")
            yield _Executor(client), lambda: 2 * max(1, len(client.nthreads()))
        except Exception as error:
            if client.status == "running" and not isinstance(error, lost):
                raise
            what = (
                "lost a batch"
                if isinstance(error, distributed.KilledWorker)
                else "stopped answering"
            )
            raise OSError(
                f"The cluster at {address} {what} ({type(error).__name__}). Check its scheduler "
                "and workers, and run the same command again to resume."
            ) from None
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=2)


class _Executor(concurrent.futures.Executor):
    """Returns Dask's own futures, as those of `get_executor` can hang if the scheduler dies."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return self._client.submit(function, *args, pure=False, **kwargs)


@contextlib.contextmanager
def _without_logged_errors() -> Iterator[None]:
    """Stop Dask from logging a traceback for each broken connection, which `connect` reports."""

    def is_mild(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING and not record.exc_info

    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]
    for log in logs:
        log.addFilter(is_mild)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(is_mild)
