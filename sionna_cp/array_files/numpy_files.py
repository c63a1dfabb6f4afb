"""Reads NumPy's `.npy` and `.npz` files."""

import contextlib
import pathlib
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from typing import IO

import numpy as np

from sionna_cp.array_files.arrays import StoredArray, with_fields_joined


def npy_array(name: str, opened: IO[bytes], locate: Callable[[], pathlib.Path]) -> StoredArray:
    """Return the array whose header is in `opened`. `locate` gives the path to read values from."""
    with opened as file:
        formats = np.lib.format
        first = formats.read_magic(file) == (1, 0)
        read_header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def read(part: tuple[slice, ...]) -> np.ndarray:
        # A new memory map for each read releases the pages that were read before.
        return np.array(np.load(locate(), mmap_mode="r", allow_pickle=False)[part])

    read_error = dtype.hasobject * (
        "It holds Python objects, and pickled objects are not read, as they can run code. If you "
        "trust them: np.save('h.npy', np.stack(np.load(FILE, allow_pickle=True)))"
    )
    return with_fields_joined(
        StoredArray(name, shape, dtype.kind, read, read_error=read_error), dtype
    )


def npz_arrays(archive: zipfile.ZipFile, stack: contextlib.ExitStack) -> list[StoredArray]:
    """Return the archive's arrays. Each is unpacked when it is first read."""
    folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))

    def array(number: int, member: str) -> StoredArray:
        def unpack() -> pathlib.Path:
            if not (unpacked := folder / f"{number}.npy").exists():
                with archive.open(member) as source, unpacked.open("wb") as target:
                    shutil.copyfileobj(source, target)
            return unpacked

        return npy_array(member[:-4], archive.open(member), unpack)

    return [array(i, name) for i, name in enumerate(archive.namelist()) if name.endswith(".npy")]
