"""Results folders: atomic writes, a lock that allows one writer, and validated reads."""

import contextlib
import csv
import io
import json
import os
import pathlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import filelock

#: The version of the layout of results.json.
FORMAT_VERSION = 7
RESULTS = "results.json"
TABLE = "results.csv"

_Built = TypeVar("_Built")


def write_atomically(path: pathlib.Path, data: bytes) -> None:
    """Replace `path` with `data`, or leave it exactly as it was."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(
            f"Cannot write {path}: {error.strerror or error}. The stored results are intact. Fix "
            "the cause, and run the same command again to resume."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def claim(folder: pathlib.Path) -> Iterator[None]:
    """Create `folder` and lock it for writing. The lock is released even if the process dies."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder with --out."
        ) from None
    except (FileExistsError, NotADirectoryError):
        raise ValueError(f"out must be a folder, but a file is in the way of {folder}.") from None
    except OSError as error:
        raise OSError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def write_record(folder: pathlib.Path, record: Mapping[str, Any], name: str = RESULTS) -> None:
    """Write results.json, or the file `name`, with the current format version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1, allow_nan=False)
    write_atomically(folder / name, text.encode() + b"\n")


def read_record(path: pathlib.Path, build: Callable[[dict[str, Any]], _Built]) -> _Built:
    """Read a results file of any format up to the current one, and `build` a result from it."""
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            return build(record)
    except OSError as error:
        raise ValueError(f"Cannot read results from {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} is truncated, damaged or not from sionna-cp ({reason}). It was left as it "
            "is: restore it, move it away, or choose another folder with --out."
        ) from None
    raise ValueError(
        f"{path} has format version {record['format_version']}, but this sionna_cp reads up to "
        f"{FORMAT_VERSION}. Upgrade sionna_cp."
    )


def read_folder(
    folder: pathlib.Path, study: str, build: Callable[[dict[str, Any]], _Built]
) -> _Built | None:
    """Return the result of `study` in `folder`, or None if the folder is free for one."""
    if not (folder / RESULTS).exists():
        if (folder / TABLE).exists():
            raise occupied(folder, f"a {TABLE} without its {RESULTS}")
        return None
    found = read_record(folder / RESULTS, lambda record: record["study"])
    if found != study:
        raise occupied(folder, f"a different scenario, from `{found}`")
    return read_record(folder / RESULTS, build)


def occupied(folder: pathlib.Path, content: str) -> ValueError:
    """Return the error for a folder that already holds other results, described by `content`."""
    return ValueError(
        f"{folder} holds {content}. It was left as it is: choose another folder with --out, or "
        "move this one away."
    )


def write_table(folder: pathlib.Path, rows: Sequence[Mapping[str, Any]], file: str = TABLE) -> None:
    """Write results.csv, or the table `file`, with None as an empty cell."""
    if not rows:
        return
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)
    write_atomically(folder / file, text.getvalue().encode())


def cell(value: Any) -> str:
    """Return a value as a CSV cell, escaping text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        with contextlib.suppress(ValueError):
            float(value)  # A negative number from a stored table is harmless.
            return value
        return "'" + value
    return "" if value is None else str(value)
