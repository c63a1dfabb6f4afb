"""Checks the files' draws in one pass, and copies them to a temporary file for random access."""

import hashlib
import math
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_cp.array_files.arrays import FileProblem, StoredArray
from sionna_cp.channels import repeats
from sionna_cp.channels.files.axes import AXES, BANDS, describe
from sionna_cp.grid import MAX_SLOT_ELEMENTS

_CHUNK_ELEMENTS = 1 << 19


class Draws:
    """A set of draws [rx, tx, symbols, subcarriers], normalised as a whole to unit mean power.

    Call `add` for each array and then `finish`. The draws can then be indexed in the order in which
    they were added.
    """

    def __init__(self) -> None:
        self._copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        self._digest = hashlib.sha256()
        self._statistics: list[tuple[Any, ...]] = []
        #: The number of receivers in each draw of the files. Each receiver is one draw of this set.
        self.receivers: list[int] = []

    def add(self, array: StoredArray, sizes: dict[str, int]) -> None:
        """Copy in the array of one transmitter. Blocks or subbands are treated as subcarriers."""
        sizes = {"subcarriers" if name in BANDS else name: size for name, size in sizes.items()}
        each = {name: sizes.get(name, 1) for name in ("rx", "tx", "symbols", "subcarriers")}
        if not self._statistics:
            self._each, self._stored_shape = each, tuple(each.values())
            self._is_used = np.zeros(each["subcarriers"], bool)
        elif each != self._each:
            raise FileProblem(
                f"has draws of {describe(each)}, but those before it have {describe(self._each)}. "
                "One set must have one shape."
            )
        self.receivers += [sizes.get("receivers", 1)] * sizes.get("draws", 1)
        for chunk in self._chunks(array, sizes):
            self._digest.update(chunk.data)
            is_finite = np.isfinite(chunk)
            chunk = chunk if is_finite.all() else np.where(is_finite, chunk, 0)
            self._is_used |= chunk.any(axis=(0, 1, 2, 3))
            # The file's own scale might overflow or underflow in single precision.
            peak = np.abs(chunk).max()
            scaled = (chunk / (peak or 1)).astype(np.complex64)
            self._append(scaled)
            energies = np.sum(np.abs(scaled) ** 2, axis=(1, 2, 3, 4), dtype=float)
            gaps = np.packbits(~is_finite.all(axis=(1, 2, 3)), axis=-1)
            has_signal, hashes = chunk.any(axis=(1, 2, 3, 4)), repeats.hashes(chunk)
            self._statistics.append((np.full(len(chunk), peak), energies, has_signal, gaps, hashes))

    def finish(self, drop_missing: bool) -> None:
        """Check the whole set for missing values, and compute its normalisation."""
        columns, is_used = zip(*self._statistics, strict=True), self._is_used
        peaks, energies, has_signal, gaps, hashes = map(np.concatenate, columns)
        self.sha256 = self._digest.hexdigest()

        has_gap = np.asarray((gaps & np.packbits(is_used)).any(axis=1))
        #: A description of what is missing from the files.
        self.missing = _describe_missing(has_signal, has_gap, is_used)
        if not is_used.any():
            raise FileProblem("holds only zeros" + (" and NaN." if gaps.any() else "."))
        if gaps.any() and not drop_missing:
            first = np.flatnonzero(has_gap if has_gap.any() else gaps.any(axis=1))[0]
            raise FileProblem(
                f"has NaN or infinity, first in draw {first} (from 0): {self.missing}. Set "
                "drop_missing to leave those out."
            )
        self._kept = (
            np.flatnonzero(has_signal & ~has_gap) if drop_missing else np.arange(len(peaks))
        )
        self._subcarriers = np.flatnonzero(is_used | (not drop_missing))
        if not len(self._kept):
            raise FileProblem(f"has no whole draw: {self.missing}.")
        #: For each draw, the index of the file's draw that it is a receiver of.
        self.groups = np.repeat(np.arange(len(self.receivers)), self.receivers)[self._kept]
        self.shape = (*self._stored_shape[:3], len(self._subcarriers))
        self.independent = repeats.independent_draws(hashes[self._kept])
        peaks = peaks[self._kept]
        shares = peaks / peaks.max()
        power = float(shares**2 @ energies[self._kept]) / (len(self) * math.prod(self.shape))
        #: The mean power before normalisation.
        self.power_db = 10 * math.log10(power) + 20 * math.log10(peaks.max())
        self._scales = shares / math.sqrt(power)

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, number: int) -> np.ndarray:
        count = math.prod(self._stored_shape)
        self._copy.seek(8 * count * int(self._kept[number]))
        h = np.fromfile(self._copy, np.complex64, count).reshape(self._stored_shape)
        return np.asarray(h[..., self._subcarriers] * np.float32(self._scales[number]))

    def _chunks(self, array: StoredArray, sizes: dict[str, int]) -> Iterator[np.ndarray]:
        names, outer = list(sizes), "draws" if "draws" in sizes else "receivers"
        each = math.prod(array.shape) // sizes.get(outer, 1)
        if each > MAX_SLOT_ELEMENTS:
            raise FileProblem(
                f"must have at most {MAX_SLOT_ELEMENTS:,} values a draw, got {each:,}."
            )
        step = max(1, _CHUNK_ELEMENTS // each)
        order = [names.index(name) for name in AXES if name in sizes]
        for start in range(0, sizes.get(outer, 1), step):
            part = [slice(start, start + step) if name == outer else slice(None) for name in names]
            chunk = array.read(tuple(part[: len(array.shape)]))
            chunk = chunk.reshape(chunk.shape + (1,) * (len(names) - chunk.ndim))
            yield np.ascontiguousarray(chunk.transpose(order), complex).reshape(
                -1, *self._stored_shape
            )

    def _append(self, values: np.ndarray) -> None:
        try:
            values.tofile(self._copy)
        except OSError:
            raise FileProblem(
                f"does not fit in {tempfile.gettempdir()}, where it is copied. Free some space, "
                "or set TMPDIR to a larger disk."
            ) from None


def _describe_missing(has_signal: np.ndarray, has_gap: np.ndarray, is_used: np.ndarray) -> str:
    kinds = {
        "draws are all zero": ~has_signal & ~has_gap,
        "draws have NaN": has_gap,
        "subcarriers are zero or NaN throughout": ~is_used,
    }
    return ", ".join(f"{x.sum():,} of {len(x):,} {what}" for what, x in kinds.items() if x.any())
