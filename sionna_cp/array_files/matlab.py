"""Reads MATLAB's v5 files, which `save` writes by default."""

import pathlib
import warnings
from typing import Any

import numpy as np

from sionna_cp.array_files.arrays import DELAYS, FileProblem, StoredArray, check_size, stacked

# The size is limited because SciPy can only load a whole variable at once.
_MAX_ELEMENTS = 1 << 28


def mat5_arrays(path: pathlib.Path, variable: str | None) -> list[StoredArray]:
    """Return the file's arrays, or only those of `variable` and any delays if it is present."""
    import scipy.io

    def walk(name: str, value: Any) -> list[StoredArray]:
        if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
            return []
        if fields := value.dtype.names:
            return stacked(
                [
                    [x for f in fields for x in walk(f"{name}.{f}", item[f])]
                    for item in value.ravel("F")
                ]
            )
        if value.dtype.hasobject:
            return stacked([walk(name, item) for item in value.ravel("F")])
        return [StoredArray(name, value.shape, value.dtype.kind, value.__getitem__, True)]

    try:
        listed = scipy.io.whosmat(path)
    except TypeError:  # SciPy cannot list strings, tables and other objects, but can load them.
        listed = []
    except scipy.io.matlab.MatReadError as error:
        raise FileProblem(f"is damaged: {error}.") from None
    wanted = [entry for entry in listed if entry[0] == (variable or "").split(".")[0]]
    if "," in (variable or "") or not wanted:
        wanted = listed
    for _, shape, _ in wanted:
        check_size(shape, _MAX_ELEMENTS, "Save it with -v7.3, which is read in pieces.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
            delays = [name for name, _, _ in listed if DELAYS.search(name)]
            names = [*(name for name, _, _ in wanted), *delays] if wanted else None
            loaded = scipy.io.loadmat(path, variable_names=names)
    except (scipy.io.matlab.MatReadError, TypeError) as error:
        raise FileProblem(f"is damaged: {error}.") from None
    return [
        x for name, value in loaded.items() if not name.startswith("__") for x in walk(name, value)
    ]
