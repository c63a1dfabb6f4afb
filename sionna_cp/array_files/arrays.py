"""An array in a file, and how several make one."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

REAL_KINDS = "fiu"
#: Finds the names of arrays that may hold the delays of paths.
DELAYS = re.compile(r"(^|[._])(tau|delays?)$", re.IGNORECASE)
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


class StoredArray(NamedTuple):
    """An array that is read in parts."""

    name: str
    shape: tuple[int, ...]
    #: NumPy's letter for the type of its values.
    kind: str
    #: Returns the part that a tuple of slices selects.
    read: Callable[[tuple[slice, ...]], np.ndarray]
    #: MATLAB drops last axes of length 1.
    from_matlab: bool = False
    #: The arrays along its first axis, if it is a cell or struct array.
    cells: tuple["StoredArray", ...] = ()
    #: Why it cannot be read, and what to do.
    obstacle: str = ""
    #: Whether version 0.1.0 took it for MATLAB's, and so turned its axes round.
    was_reversed: bool = False


class FileProblem(ValueError):
    """What is wrong with a file, in words that follow its name."""


def check_size(shape: tuple[int, ...], limit: int, fix: str) -> None:
    """Refuse an array of more than `limit` values."""
    if math.prod(shape) > limit:
        raise FileProblem(f"must hold at most {limit:,} values, got shape {list(shape)}. {fix}")


def with_fields_joined(array: StoredArray, dtype: np.dtype) -> StoredArray:
    """Return a complex array for one whose two fields are its parts, and any other as it is."""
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
    """Turn the axes round, for a program that stores columns first."""
    return array._replace(
        shape=array.shape[::-1], read=lambda part: array.read(part[::-1]).T, from_matlab=True
    )


def from_parts(name: str, real: StoredArray, imag: StoredArray) -> StoredArray:
    """Join two real arrays of one shape."""
    return real._replace(
        name=name, kind="c", read=lambda part: _complex(real.read(part), imag.read(part))
    )


def from_axis(array: StoredArray, axis: int) -> StoredArray:
    """Join the two parts that lie along an axis of a real array."""

    def read(part: tuple[slice, ...]) -> np.ndarray:
        return _complex(
            *np.moveaxis(array.read((*part[:axis], slice(None), *part[axis:])), axis, 0)
        )

    return array._replace(shape=array.shape[:axis] + array.shape[axis + 1 :], kind="c", read=read)


def narrowed(array: StoredArray, axis: int, index: int) -> StoredArray:
    """Keep one place along an axis, which stays."""

    def read(part: tuple[slice, ...]) -> np.ndarray:
        return array.read((*part[:axis], slice(index, index + 1), *part[axis + 1 :]))

    return array._replace(shape=(*array.shape[:axis], 1, *array.shape[axis + 1 :]), read=read)


def paired(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """Return the complex arrays that names such as H_real and H_imag make, under the name H."""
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
    """Map the arrays in each cell to one for each name, with the cells on a new first axis."""
    if len(contents) == 1:
        return list(contents[0])
    by_name: dict[str, list[StoredArray]] = {}
    for array in (array for content in contents for array in content):
        by_name.setdefault(array.name, []).extend(array.cells or [array])
    return [_stack(name, tuple(cells)) for name, cells in by_name.items()]


def _stack(name: str, cells: tuple[StoredArray, ...]) -> StoredArray:
    def read(part: tuple[slice, ...]) -> np.ndarray:
        return np.stack([cell.read(part[1:]) for cell in cells[part[0]]])

    # MATLAB stores a draw as real if it happens to be, as a user without a path is.
    kinds, shapes = {cell.kind for cell in cells}, dict.fromkeys(cell.shape for cell in cells)
    kind = "c" if "c" in kinds and kinds <= {"c", *REAL_KINDS} else cells[0].kind
    array = StoredArray(name, (len(cells), *cells[0].shape), kind, read, True, cells)
    if len(shapes) == 1 or "c" not in kinds:
        return array if len(shapes) == 1 else array._replace(kind="O")
    first, second, *_ = map(list, shapes)
    obstacle = f"The cells of {name} must have one shape, got {first} and {second}. Keep one kind."
    return array._replace(kind="O", obstacle=obstacle)


def _complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imag
    return values
