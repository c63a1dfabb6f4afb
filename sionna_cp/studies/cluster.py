"""Running on a Dask cluster."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator

from sionna_cp.studies.progress import Progress


@contextlib.contextmanager
def connect(
    address: str, progress: Progress
) -> Iterator[tuple[concurrent.futures.Executor, Callable[[], int]]]:
    """Yield an executor on the scheduler at `address`, and how many jobs keep its workers busy."""
    try:
        import distributed
    except ImportError:
        raise ImportError('A scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach the scheduler at {address!r}: {error}.") from None
    with client:
        if not client.nthreads():
            progress.note(f"The scheduler at {address} has no workers yet. Waiting for one.")
        try:
            yield client.get_executor(pure=False), lambda: 2 * max(1, len(client.nthreads()))
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise OSError(
                f"The cluster at {address} lost a batch ({type(error).__name__}). Check its "
                "workers, and run the same command again to go on."
            ) from None
