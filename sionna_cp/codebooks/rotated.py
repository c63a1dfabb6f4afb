"""A codebook that is adapted to the transmit covariance, which the paper names as a rival."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook, as_codebook

# Relative to the largest eigenvalue, the rounding error that a covariance may have, and the floor
# that keeps a codeword in its null space from vanishing.
_TOLERANCE, _FLOOR = 1e-5, 1e-8


class RotatedCodebook(Codebook):
    r"""Another codebook, skewed towards the directions that a correlated channel favours.

    Each column :math:`c` of a codeword of ``base`` becomes
    :math:`R^{1/2} c / \lVert R^{1/2} c \rVert`, as proposed by Love and Heath. Both ends must know
    the transmit covariance :math:`R`, whose feedback is not counted. The precoding matrix
    indicator (PMI) is that of ``base``. A constant envelope is lost, and the search is exhaustive.

    Parameters
    ----------
    base : :class:`Codebook`
        The codebook to rotate. Each of its codewords must depend on its own PMI alone, so sums,
        tracking and 5G's Type-II codebooks are refused.
    covariance : [num_ant, num_ant], `float` or `complex`
        The mean of :math:`H^H H` over the channels, at any scale. Saved models hold it as real and
        imaginary parts, in a last axis of size 2.

    Examples
    --------
    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> covariance = 0.75 ** abs(np.arange(10) - np.arange(10)[:, None])
    >>> cp.RotatedCodebook(cp.CPCodebook(10, 3), covariance).num_bits
    11
    """

    def __init__(self, base: Codebook, covariance: Any) -> None:
        self.base = base = as_codebook(base, "base")
        has_own_report = type(base).pack_report is not Codebook.pack_report
        if has_own_report or base.has_state or base.spans_subbands:
            raise ValueError(f"base must have a plain report of one PMI a subband, got {base!r}.")
        self.num_ant, self.rank, self.radices = base.num_ant, base.rank, base.radices
        self.num_wideband_digits, self.intervals = base.num_wideband_digits, base.intervals
        self.precoders_per_subband = base.precoders_per_subband
        self.covariance = _as_matrix(covariance, base.num_ant)
        powers, vectors = np.linalg.eigh(self.covariance)
        skew = np.abs(self.covariance - self.covariance.conj().T).max()
        if not max(skew, -powers[0]) < _TOLERANCE * powers[-1]:
            raise ValueError("covariance must be Hermitian, positive semidefinite and not zero.")
        self._root = vectors * np.sqrt((powers / powers[-1]).clip(_FLOOR)) @ vectors.conj().T

    @property
    def fields(self) -> tuple[slice, ...]:
        return self.base.fields

    @property
    def search_radices(self) -> tuple[int, ...]:
        return self.base.search_radices

    @property
    def storage_bits(self) -> int:
        return self.base.storage_bits + 32 * self.num_ant**2

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        columns = ops.swapaxes(self.base.compute(pmi, precision), -1, -2)
        rotated = ops.matmul(columns, backend.like(self._root.T, columns))
        real, imag = ops.real(rotated), ops.imag(rotated)
        scale = ops.rsqrt(ops.sum(real * real + imag * imag, axis=-1, keepdims=True))
        return ops.swapaxes(backend.to_complex(real * scale, imag * scale), -1, -2)

    def get_config(self) -> dict[str, Any]:
        parts = np.stack([self.covariance.real, self.covariance.imag], axis=-1)
        return {"base": self.base.to_dict(), "covariance": parts.tolist()}

    def __repr__(self) -> str:
        return f"RotatedCodebook({self.base!r})"


def _as_matrix(covariance: Any, n: int) -> np.ndarray:
    matrix = np.asarray(covariance)
    is_numeric = matrix.dtype.kind in "fciu" and np.isfinite(matrix).all()
    if not is_numeric or matrix.shape not in ((n, n), (n, n, 2)):
        raise ValueError(
            f"covariance must be a matrix [{n}, {n}] of finite numbers, got {matrix.dtype} of "
            f"shape {list(matrix.shape)}."
        )
    return matrix.astype(complex) if matrix.ndim == 2 else matrix[..., 0] + 1j * matrix[..., 1]
