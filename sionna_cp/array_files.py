"""Finding the one array in a NumPy or MATLAB file, never through pickle."""

import contextlib
import math
import pathlib
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.checks import suggest

MAX_ELEMENTS = 1 << 33
# SciPy can only load a MATLAB v5 variable whole.
MAX_V5_ELEMENTS = 1 << 28


class StoredArray(NamedTuple):
    """An array in a file."""

    name: str
    shape: tuple[int, ...]
    #: NumPy's letter for the type of its values.
    kind: str
    #: Returns the part that a tuple of slices selects.
    read: Callable[[tuple[slice, ...]], np.ndarray]
    #: MATLAB drops last axes of length 1.
    from_matlab: bool = False


class Content(NamedTuple):
    """What a file is opened for."""

    name: str
    #: The option that names its array.
    option: str
    may_be_real: bool = False


class FileProblem(ValueError):
    """What is wrong with a file, in words that follow its name."""


@contextlib.contextmanager
def open_array(path: pathlib.Path, variable: str | None, content: Content) -> Iterator[StoredArray]:
    """Open the array named `variable`, or else the only one that could hold `content`."""
    try:
        with contextlib.ExitStack() as stack:
            with path.open("rb") as file:
                start = file.read(520)
            if start.startswith(b"\x93NUMPY"):
                arrays = [_npy_array(variable or "", *_npy_header(path.open("rb")), lambda: path)]
            elif start.startswith(b"PK"):
                arrays = _npz_arrays(stack.enter_context(zipfile.ZipFile(path)), stack)
            elif b"\x89HDF" in (start[:4], start[512:516]):
                arrays = _hdf5_arrays(path, stack)
            elif start[126:128] in (b"IM", b"MI"):
                arrays = _mat5_arrays(path, variable)
            else:
                raise FileProblem("is not a .npy, .npz or MATLAB .mat (v5 or v7.3) file.")
            yield _choose(arrays, variable, content)
    except FileProblem as error:
        raise ValueError(f"The {content.name} file {path} {error}") from None
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error, struct.error) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise ValueError(f"Cannot read the {content.name} file {path}: {cause}.") from None


def _choose(arrays: list[StoredArray], variable: str | None, content: Content) -> StoredArray:
    names = [array.name for array in arrays]
    kinds, word = ("cfiu", "numeric") if content.may_be_real else ("c", "complex")
    found = [array for array in arrays if array.kind in kinds]
    if variable is None:
        # Scalars beside the array are parameters.
        found = [array for array in found if math.prod(array.shape) != 1] or found
    elif variable in names:
        found, names = [array for array in found if array.name == variable], [variable]
    else:
        raise FileProblem(f"has no array {variable!r}, only {names}.{suggest(variable, names)}")
    if not found:
        others = f" (not {word}: {', '.join(names)})" if any(names) else ""
        raise FileProblem(
            f"has no {word} array to read{others}. Save the {content.name} as one {word} array; "
            "separate parts, cells and pickled objects are not read."
        )
    if len(found) > 1:
        listed = ", ".join(f"{array.name} {list(array.shape)}" for array in found)
        raise FileProblem(f"has several {word} arrays: {listed}. Name one with {content.option}.")
    _check_size(found[0].shape, MAX_ELEMENTS, "Use fewer draws.")
    return found[0]


def _check_size(shape: tuple[int, ...], limit: int, fix: str) -> None:
    if math.prod(shape) > limit:
        raise FileProblem(f"must hold at most {limit:,} values, got shape {list(shape)}. {fix}")


def _npy_header(opened: Any) -> tuple[tuple[int, ...], np.dtype]:
    with opened as file:
        formats = np.lib.format
        first = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (
            formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        )(file)
    return shape, dtype


def _npy_array(
    name: str, shape: tuple[int, ...], dtype: np.dtype, locate: Callable[[], pathlib.Path]
) -> StoredArray:
    def read(part: tuple[slice, ...]) -> np.ndarray:
        # Mapping afresh each time lets go of the pages that were read before.
        return np.array(np.load(locate(), mmap_mode="r", allow_pickle=False)[part])

    return StoredArray(name, shape, dtype.kind, read)


def _npz_arrays(archive: zipfile.ZipFile, stack: contextlib.ExitStack) -> list[StoredArray]:
    unpacked = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())) / "array.npy"

    def unpacker(member: str) -> Callable[[], pathlib.Path]:
        def unpack() -> pathlib.Path:
            if not unpacked.exists():
                with archive.open(member) as source, unpacked.open("wb") as target:
                    shutil.copyfileobj(source, target)
            return unpacked

        return unpack

    return [
        _npy_array(member[:-4], *_npy_header(archive.open(member)), unpacker(member))
        for member in archive.namelist()
        if member.endswith(".npy")
    ]


def _hdf5_arrays(path: pathlib.Path, stack: contextlib.ExitStack) -> list[StoredArray]:
    import h5py

    arrays = []

    def add(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        paired = set(item.dtype.names or ()) == {"real", "imag"}
        # MATLAB stores columns first, so HDF5 sees its axes in reverse.
        from_matlab = paired or "MATLAB_class" in item.attrs
        step = -1 if from_matlab else 1

        def read(part: tuple[slice, ...]) -> np.ndarray:
            values = item[part[::step]]
            values = values["real"] + 1j * values["imag"] if paired else values
            return np.asarray(values.T if from_matlab else values)

        empty = bool(item.attrs.get("MATLAB_empty", 0))
        shape = (0,) if empty else (item.shape or ())[::step]
        kind = "c" if paired else item.dtype.kind
        arrays.append(StoredArray(name.replace("/", "."), shape, kind, read, from_matlab))

    stack.enter_context(h5py.File(path, "r")).visititems(add)
    return arrays


def _mat5_arrays(path: pathlib.Path, variable: str | None) -> list[StoredArray]:
    import scipy.io

    def walk(name: str, value: Any) -> Iterator[StoredArray]:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value.flat[0][field])
        else:
            yield StoredArray(name, value.shape, value.dtype.kind, value.__getitem__, True)

    try:
        listed = scipy.io.whosmat(path)
        wanted = [entry for entry in listed if entry[0] == (variable or "").split(".")[0]] or listed
        for _, shape, _ in wanted:
            _check_size(shape, MAX_V5_ELEMENTS, "Save it with -v7.3, which is read in pieces.")
        loaded = scipy.io.loadmat(path, variable_names=[name for name, _, _ in wanted])
    except (scipy.io.matlab.MatReadError, TypeError) as error:
        raise FileProblem(f"is damaged: {error}.") from None
    return [array for name, value in loaded.items() for array in walk(name, value)]
