"""Reads HDF5 files, including MATLAB's v7.3 files and Octave's."""

import contextlib
import pathlib
from typing import Any

import numpy as np

from sionna_cp.array_files.arrays import StoredArray, stacked, transposed, with_fields_joined

# The depth is limited because links and references may form a cycle.
_MAX_DEPTH = 12


def hdf5_arrays(
    path: pathlib.Path, stack: contextlib.ExitStack, is_matlab_file: bool
) -> list[StoredArray]:
    """Return the file's arrays, with their axes in the order of the program that wrote them."""
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))

    def walk(name: str, item: Any, reverse: bool, parents: tuple[Any, ...]) -> list[StoredArray]:
        if (
            item is None
            or item in parents
            or len(parents) > _MAX_DEPTH
            or "MATLAB_object_decode" in item.attrs
        ):
            return []
        # MATLAB and Octave are column-major, so HDF5 shows their axes in reverse.
        reverse = reverse or "MATLAB_class" in item.attrs or "OCTAVE_NEW_FORMAT" in item.attrs
        parents = (*parents, item)
        if isinstance(item, h5py.Group):
            keys = (
                key
                for key in item
                if not key.startswith("#")
                and isinstance(item.get(key, getlink=True), h5py.HardLink)
            )
            return [
                x
                for key in keys
                for x in walk(f"{name}.{key}".lstrip("."), item[key], reverse, parents)
            ]
        if not isinstance(item, h5py.Dataset):
            return []
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            return stacked(
                [walk(name, file[cell], reverse, parents) for cell in np.ravel(item[()]) if cell]
            )
        return [_array(name, item, reverse)]

    return walk("", file, is_matlab_file, ())


def _array(name: str, dataset: Any, reverse: bool) -> StoredArray:
    shape = (0,) if dataset.attrs.get("MATLAB_empty", 0) else dataset.shape or ()
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    kind = "U" if is_text else dataset.dtype.kind
    array = StoredArray(name, shape, kind, lambda part: np.asarray(dataset[part]))
    array = with_fields_joined(array, dataset.dtype)
    if reverse:
        return transposed(array)
    return array._replace(was_reversed=set(dataset.dtype.names or ()) == {"real", "imag"})
