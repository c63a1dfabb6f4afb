"""A codebook given as a list of its codewords."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook

MAX_VALUES = 1 << 22
# Of a norm, in a table that was typed with four decimals.
_ROUNDING = 5e-4


class TableCodebook(Codebook):
    """Stored codewords. The PMI is the row's number.

    Args:
        table: [size, num_ant], or [size, num_ant, rank] for codewords of several streams.
        imag: Imaginary parts to add to a real `table`, as saved models hold them. True or False
            in this place is `normalize`.
        normalize: Scale each column to unit norm, so that a table sends the power that other
            codebooks do. Otherwise each keeps its own power, which must be at most 1.

    >>> TableCodebook([[1, 1], [1, -1], [1, 1j], [1, -1j]])
    TableCodebook(4 codewords, num_ant=2, rank=1)
    """

    def __init__(self, table: Any, imag: Any = None, normalize: bool = True) -> None:
        if isinstance(imag, bool | np.bool_):
            imag, normalize = None, bool(imag)
        if not isinstance(normalize, bool | np.bool_):
            raise ValueError(f"normalize must be True or False, got {normalize!r}.")
        self.normalize = bool(normalize)
        try:
            values = np.array(table, complex) + 1j * np.array(0 if imag is None else imag, float)
        except (TypeError, ValueError):
            raise ValueError("table must be a rectangular array of numbers.") from None
        if (
            values.ndim not in (2, 3)
            or not 0 < values.size <= MAX_VALUES
            or values.shape[1] > MAX_ANTENNAS
        ):
            raise ValueError(
                f"table must have the axes [codewords, num_ant] or [codewords, num_ant, rank], "
                f"with 1 to {MAX_VALUES:,} values and up to {MAX_ANTENNAS} antennas, got shape "
                f"{values.shape}."
            )
        self._given = values.reshape(*values.shape[:2], -1)
        size, self.num_ant, self.rank = self._given.shape
        self.radices = (size,)
        peaks = np.abs(self._given).max(axis=1, keepdims=True)
        unusable = np.flatnonzero(~(np.isfinite(peaks) & (peaks > 0)).all(axis=(1, 2)))
        if len(unusable):
            raise ValueError(
                f"table must hold only finite, nonzero codewords, but {len(unusable)} are not, "
                f"first row {unusable[0]} (from 0). Remove those rows."
            )
        scaled = self._given / peaks
        norms = np.linalg.norm(scaled, axis=1, keepdims=True)
        largest = (norms * peaks).max(axis=(1, 2))
        if not normalize and largest.max() > 1 + _ROUNDING:
            raise ValueError(
                f"table must have columns of power at most 1 unless it is normalized, got "
                f"{largest.max() ** 2:.4g} in row {largest.argmax()} (from 0). Divide the table by "
                f"{largest.max():.6g}."
            )
        #: [size, num_ant, rank]
        self.table = scaled / norms if normalize else self._given

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        return ops.take(
            backend.as_tensor(self.table, backend.COMPLEX[precision]), pmi[..., 0], axis=0
        )

    def get_config(self) -> dict[str, Any]:
        config = {"table": self._given.real.tolist(), "imag": self._given.imag.tolist()}
        # Stored runs know a table by its config, so the default stays out of it.
        return config if self.normalize else {**config, "normalize": False}

    def __repr__(self) -> str:
        sizes = f"{self.size} codewords, num_ant={self.num_ant}, rank={self.rank}"
        return f"TableCodebook({sizes}{'' if self.normalize else ', normalize=False'})"
