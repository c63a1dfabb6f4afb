"""Lazily read arrays in files, and views that join, transpose, slice or stack them."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

REAL_KINDS = "fiu"
#: Matches the names of arrays that may hold path delays.
DELAYS = re.compile(r"(^|[._])(tau|delays?)$", re.IGNORECASE)
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


class StoredArray(NamedTuple):
    """An array in a file, which is read slice by slice."""

    name: str
    shape: tuple[int, ...]
    #: The `dtype.kind` of its values.
    kind: str
    #: Returns the part that a tuple of slices selects.
    read: Callable[[tuple[slice, ...]], np.ndarray]
    #: Whether MATLAB's conventions apply, under which trailing axes of length 1 are dropped.
    from_matlab: bool = False
    #: The arrays along its first axis, if it is a cell or struct array.
    cells: tuple["StoredArray", ...] = ()
    #: If the array cannot be read, a message with the cause and the fix.
    read_error: str = ""
    #: Whether version 0.1.0 mistook it for a MATLAB array, and so reversed its axes.
    was_reversed: bool = False


class FileProblem(ValueError):
    """An error in a file. Its message is worded to follow the file's name."""


def check_size(shape: tuple[int, ...], limit: int, fix: str) -> None:
    """Refuse an array of more than `limit` values."""
    if math.prod(shape) > limit:
        raise FileProblem(f"must hold at most {limit:,} values, got shape {list(shape)}. {fix}")


def with_fields_joined(array: StoredArray, dtype: np.dtype) -> StoredArray:
    """Make an array complex if its two fields are real and imaginary parts, or else return it."""
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_NAMES:
        if set(fields) == {real, imag}:
            break
    else:
        return array

    def read(part: tuple[slice, ...]) -> np.ndarray:
        values = array.read(part)
        return _complex(values[fields[real]], values[fields[imag]])

    return array._replace(kind="c", read=read)


def transposed(array: StoredArray) -> StoredArray:
    """Reverse the axes of an array that was stored in column-major order."""
    return array._replace(
        shape=array.shape[::-1], read=lambda part: array.read(part[::-1]).T, from_matlab=True
    )


def from_parts(name: str, real: StoredArray, imag: StoredArray) -> StoredArray:
    """Combine real and imaginary parts of the same shape into a complex array."""
    return real._replace(
        name=name, kind="c", read=lambda part: _complex(real.read(part), imag.read(part))
    )


def from_axis(array: StoredArray, axis: int) -> StoredArray:
    """Combine the real and imaginary parts along an axis of length 2 into a complex array."""

    def read(part: tuple[slice, ...]) -> np.ndarray:
        return _complex(
            *np.moveaxis(array.read((*part[:axis], slice(None), *part[axis:])), axis, 0)
        )

    return array._replace(shape=array.shape[:axis] + array.shape[axis + 1 :], kind="c", read=read)


def narrowed(array: StoredArray, axis: int, index: int) -> StoredArray:
    """Select one index along an axis, and keep that axis with length 1."""

    def read(part: tuple[slice, ...]) -> np.ndarray:
        return array.read((*part[:axis], slice(index, index + 1), *part[axis + 1 :]))

    return array._replace(shape=(*array.shape[:axis], 1, *array.shape[axis + 1 :]), read=read)


def paired(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """Combine each pair of real arrays such as H_real and H_imag into a complex array H."""
    reals = {array.name.lower(): array for array in arrays if array.kind in REAL_KINDS}
    pairs = []
    for key, array in reals.items():
        for real, imag in _PART_NAMES:
            for found in re.finditer(rf"{real}$|(?<![a-z]){real}", key):
                other = reals.get(key[: found.start()] + imag + key[found.end() :])
                if other is not None and other.shape == array.shape:
                    stem = (array.name[: found.start()] + array.name[found.end() :]).strip("_.- ")
                    pairs.append(from_parts(stem or f"{array.name},{other.name}", array, other))
    return pairs


def stacked(contents: Sequence[Sequence[StoredArray]]) -> list[StoredArray]:
    """Stack the arrays of the same name from all cells along a new first axis."""
    if len(contents) == 1:
        return list(contents[0])
    by_name: dict[str, list[StoredArray]] = {}
    for array in (array for content in contents for array in content):
        by_name.setdefault(array.name, []).extend(array.cells or [array])
    return [_stack(name, tuple(cells)) for name, cells in by_name.items()]


def _stack(name: str, cells: tuple[StoredArray, ...]) -> StoredArray:
    def read(part: tuple[slice, ...]) -> np.ndarray:
        return np.stack([cell.read(part[1:]) for cell in cells[part[0]]])

    # MATLAB stores a draw as real if its imaginary part is zero, as for a user without any path.
    kinds, shapes = {cell.kind for cell in cells}, dict.fromkeys(cell.shape for cell in cells)
    kind = "c" if "c" in kinds and kinds <= {"c", *REAL_KINDS} else cells[0].kind
    array = StoredArray(name, (len(cells), *cells[0].shape), kind, read, True, cells)
    if len(shapes) == 1 or "c" not in kinds:
        return array if len(shapes) == 1 else array._replace(kind="O")
    first, second, *_ = map(list, shapes)
    read_error = (
        f"The cells of {name} must have one shape, got {first} and {second}. Keep only the cells "
        "of one shape."
    )
    return array._replace(kind="O", read_error=read_error)


def _complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imag
    return values
