"""Detects a file's format, opens its arrays, and selects the one that is wanted."""

import contextlib
import math
import pathlib
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sionna_cp.array_files.arrays import (
    REAL_KINDS,
    FileProblem,
    StoredArray,
    check_size,
    from_parts,
    paired,
)
from sionna_cp.array_files.hdf5 import hdf5_arrays
from sionna_cp.array_files.matlab import mat5_arrays
from sionna_cp.array_files.numpy_files import npy_array, npz_arrays
from sionna_cp.checks import suggest

MAX_ELEMENTS = 1 << 33
_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
_TORCH_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"


class Content(NamedTuple):
    """What a file is expected to hold, such as channels or a codebook."""

    name: str
    #: The option that names its array.
    option: str
    #: The `dtype.kind` letters that its values may have.
    kinds: str = "c"
    #: The advice to give if the file has only real arrays.
    real_arrays_hint: str = ""


def files_in(names: Sequence[str], content: Content) -> list[pathlib.Path]:
    """Return the named files, with each folder replaced by its array files in natural order."""

    def by_number(path: pathlib.Path) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name

    files = []
    for path in map(pathlib.Path, names):
        found = [path]
        if path.is_dir():
            visible = (x for x in path.iterdir() if not x.name.startswith(".") and not x.is_dir())
            found = sorted((x for x in visible if x.suffix.lower() in _SUFFIXES), key=by_number)
        if not found:
            raise ValueError(
                f"The folder {path} has no {content.name} file that ends in {', '.join(_SUFFIXES)}."
            )
        files += found
    return files


@contextlib.contextmanager
def open_arrays(
    path: pathlib.Path, variable: str | None, content: Content
) -> Iterator[list[StoredArray]]:
    """Open a file's arrays. Errors within the context become a `ValueError` that names the file."""
    try:
        with contextlib.ExitStack() as stack:
            yield _arrays(path, variable, stack)
    except FileProblem as error:
        raise ValueError(f"The {content.name} file {path} {error}") from None
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error, struct.error) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise ValueError(f"Cannot read the {content.name} file {path}: {cause}.") from None


def _arrays(
    path: pathlib.Path, variable: str | None, stack: contextlib.ExitStack
) -> list[StoredArray]:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return [npy_array(variable or "", path.open("rb"), lambda: path)]
    is_torch = _TORCH_MAGIC in start[:32]
    if start.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if not (is_torch := any(name.endswith("data.pkl") for name in archive.namelist())):
            return npz_arrays(archive, stack)
    elif b"\x89HDF" in (start[:4], start[512:516]):
        return hdf5_arrays(path, stack, start.startswith(b"MATLAB"))
    elif start[126:128] in (b"IM", b"MI") and not is_torch:
        return mat5_arrays(path, variable)
    raise FileProblem(_conversion_hint(repr(str(path)), start, is_torch))


def _conversion_hint(name: str, start: bytes, is_torch: bool) -> str:
    """Return the message for an unsupported format, with a command that converts the file."""
    if is_torch:
        return (
            "is PyTorch's, which is a pickle. Convert it: "
            f"np.save('h.npy', torch.load({name}, 'cpu', weights_only=True).numpy(force=True))"
        )
    if start[:1] == b"\x80" or start.startswith((b"cnumpy", b"(dp", b"(lp")):
        return (
            "is a pickle, which is not read as it can run code. If you trust it, convert it: "
            f"np.save('h.npy', pickle.load(open({name}, 'rb')))"
        )
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        return f"is in Octave's own format. Convert it there: load({name}); save('-v7', 'h.mat')"
    return (
        "is not a .npy, .npz or MATLAB .mat (v5 or v7.3) file, nor HDF5. For a table in text: "
        f"np.save('h.npy', np.loadtxt({name}, complex, delimiter=','))"
    )


def choose(arrays: list[StoredArray], variable: str | None, content: Content) -> StoredArray:
    """Return the array named `variable`, or else the only one that could hold `content`."""
    word = {"c": "complex", REAL_KINDS: "real"}.get(content.kinds, "numeric")
    pairs = paired(arrays) if "c" in content.kinds else []
    if variable is not None:
        arrays, pairs = [_named([*arrays, *pairs], variable)], []
    found = [array for array in arrays if array.kind in content.kinds]
    # Scalars are taken to be parameters. A pair of real and imaginary parts counts only if there is
    # no complex array.
    large = [[x for x in each if _size(x) != 1] for each in (found, pairs)]
    if content.kinds != "c" and not any(array.kind == "c" for array in large[0]):
        large.reverse()
    found = large[0] or large[1] or found
    if not found:
        names = ", ".join(f"{x.name} {list(x.shape)}".strip() for x in arrays)
        has_reals = any(x.kind in REAL_KINDS and _size(x) > 1 for x in arrays)
        advice = next(
            (x.read_error for x in arrays if x.read_error), content.real_arrays_hint * has_reals
        )
        raise FileProblem(
            f"has no {word} array to read{f', only {names}' if names else ''}. {advice}".strip()
        )
    if len(found) > 1:
        listed = ", ".join(f"{array.name} {list(array.shape)}" for array in found)
        raise FileProblem(f"has several {word} arrays: {listed}. Name one with {content.option}.")
    check_size(found[0].shape, MAX_ELEMENTS, "Use fewer draws.")
    return found[0]


def _size(array: StoredArray) -> int:
    return math.prod(array.shape[bool(array.cells) :])


def _named(arrays: list[StoredArray], variable: str) -> StoredArray:
    """Return the array `variable`, which is one name or "REAL,IMAG" for a pair of real arrays."""
    by_name = {array.name: array for array in reversed(arrays)}
    names = (
        [variable]
        if variable in by_name
        else [x.strip().replace("/", ".").strip(".") for x in variable.split(",", 1)]
    )
    for name in (name for name in names if name not in by_name):
        raise FileProblem(f"has no array {name!r}, only {sorted(by_name)}.{suggest(name, by_name)}")
    first, *second = (by_name[name] for name in names)
    if second and (first.shape != second[0].shape or {first.kind, second[0].kind} - {*REAL_KINDS}):
        raise FileProblem(f"must have real arrays of one shape under {variable!r}.")
    return from_parts(variable, first, *second) if second else first
