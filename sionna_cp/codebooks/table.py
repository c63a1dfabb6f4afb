"""A codebook given as a list of its codewords."""

import warnings
from typing import Any, Self

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_flag
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook

MAX_VALUES = 1 << 22
# The tolerance on a column's norm, which admits tables that were typed with four decimals.
_ROUNDING = 5e-4


class TableCodebook(Codebook):
    """A codebook given as a list of its codewords, which may also be trained.

    The precoding matrix indicator (PMI) is the codeword's row in the table, so a report has
    ``ceil(log2(size))`` bits for each subband.

    Parameters
    ----------
    table : [size, num_ant] or [size, num_ant, rank], `complex`
        The codewords, with the ports in Sionna's order. The values are copied.
    imag : `None` (default) | array of `float`
        Imaginary parts to add to a real ``table``, which is how saved models hold them. `True` or
        `False` in this position is read as ``normalize``.
    normalize : `bool`, (default `True`)
        Scales each column to unit norm, so that the table sends as much power as any other
        codebook. Otherwise each column keeps its own power, which must be at most 1.
    trainable : `bool`, (default `False`)
        Keeps the codewords in a Keras variable, which starts from ``table``. Every layer that
        uses this codebook lists that variable among its ``trainable_weights``, and searches its
        current values. The columns have unit norm however the variable is updated. A study takes
        the codewords as they are when it starts.

    Examples
    --------
    >>> TableCodebook([[1, 1], [1, -1], [1, 1j], [1, -1j]])
    TableCodebook(4 codewords, num_ant=2, rank=1)
    >>> TableCodebook([[3, 4], [0, 2]], trainable=True).table.real[:, :, 0].round(2).tolist()
    [[0.6, 0.8], [0.0, 1.0]]
    """

    #: The real and the imaginary parts of a trainable table, [2, size, num_ant, rank].
    _variable: Any = None

    def __init__(
        self, table: Any, imag: Any = None, normalize: bool = True, *, trainable: bool = False
    ) -> None:
        if isinstance(imag, bool | np.bool_):
            imag, normalize = None, bool(imag)
        self.normalize = check_flag("normalize", normalize)
        if check_flag("trainable", trainable) and not normalize:
            raise ValueError("normalize must be True for a trainable table, got False.")
        if backend.is_variable(table) or backend.is_variable(imag):
            table, imag = (
                backend.to_numpy(x) if backend.is_variable(x) else x for x in (table, imag)
            )
            if not trainable:
                warnings.warn(
                    "TableCodebook copies the values of this variable, and will not follow its "
                    "updates. To learn a codebook, pass trainable=True, and train the "
                    "trainable_weights of the layer that uses it.",
                    stacklevel=2,
                )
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
        self._table = scaled / norms if normalize else self._given
        if trainable:
            dtype = backend.REAL[backend.resolve_precision(None)]
            parts = np.stack([self._table.real, self._table.imag]).astype(dtype)
            self._variable = backend.load_keras().Variable(
                parts, dtype=dtype, autocast=False, name="table"
            )

    @property
    def table(self) -> np.ndarray:
        """The current codewords as a NumPy array, [size, num_ant, rank]."""
        if self._variable is None:
            return self._table
        with backend.outside_graphs():
            real, imag = backend.to_numpy(self._variable.value).astype(float)
        return (real + 1j * imag) / np.linalg.norm(real + 1j * imag, axis=1, keepdims=True)

    @table.setter
    def table(self, values: np.ndarray) -> None:
        self._given = self._table = values
        vars(self).pop("_arguments_digest", None)
        if self._variable is not None:
            self._variable.assign(np.stack([values.real, values.imag]))

    def frozen(self) -> Self:
        """Return a table of the current codewords that further training does not change."""
        if self._variable is None:
            return self
        copy = self._shallow_copy()
        copy._given = copy._table = self.table
        copy._variable = None
        return copy

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        if self._variable is None:
            table = backend.as_tensor(self._table, backend.COMPLEX[precision])
        else:
            parts = ops.cast(self._variable.value, backend.REAL[precision])
            parts = parts * ops.rsqrt(ops.sum(parts * parts, axis=(0, 2), keepdims=True))
            table = backend.to_complex(parts[0], parts[1])
        return ops.take(table, pmi[..., 0], axis=0)

    def get_config(self) -> dict[str, Any]:
        given = self.frozen()._given
        return {"table": given.real.tolist(), "imag": given.imag.tolist(), **self._options()}

    def _options(self) -> dict[str, bool]:
        """Return the options that are not at their defaults.

        Stored runs identify a table by its config, so adding the defaults would change that.
        """
        if self._variable is not None:
            return {"trainable": True}
        return {} if self.normalize else {"normalize": False}

    def __repr__(self) -> str:
        sizes = f"{self.size} codewords, num_ant={self.num_ant}, rank={self.rank}"
        options = "".join(f", {name}={value}" for name, value in self._options().items())
        return f"TableCodebook({sizes}{options})"
