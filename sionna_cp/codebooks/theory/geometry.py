"""Distances between codewords, and the size of a codebook in memory."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.codebooks.base import Codebook, as_codebook
from sionna_cp.codebooks.phases import PhaseCodebook

_MAX_PAIRS = 1 << 30
_MAX_LISTED = 1 << 25
_TILE = 1024


def chordal_distance(u: Any, v: Any) -> np.ndarray:
    r"""Return the chordal distance between the column spaces of two precoders.

    The distance is :math:`\sqrt{\sum_i \sin^2 \theta_i}`, where the :math:`\theta_i` are the
    principal angles between the two subspaces. For two unit vectors, that is
    :math:`\sqrt{1 - |\mathbf{u}^H \mathbf{v}|^2}`.

    Parameters
    ----------
    u : [..., num_ant, rank] or [num_ant], `complex`
        The first precoders. The columns must be linearly independent, but need not be orthonormal.
    v : [..., num_ant, rank] or [num_ant], `complex`
        The second precoders, also with independent columns. The leading axes broadcast with those
        of ``u``.

    Returns
    -------
    distance : [...], `float`
        A NumPy array of distances, from 0 to ``sqrt(rank)``.

    Examples
    --------
    >>> round(float(chordal_distance([1, 0], [1, 1j])) ** 2, 6)
    0.5
    """
    bases = []
    for name, columns in (("u", u), ("v", v)):
        matrix = backend.to_numpy(columns).astype(complex)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim < 2 or (np.linalg.matrix_rank(matrix) < matrix.shape[-1]).any():
            raise ValueError(
                f"{name} must be [..., num_ant, rank] with independent columns, "
                f"got shape {matrix.shape}."
            )
        bases.append(np.linalg.qr(matrix).Q)
    first, second = bases
    if first.shape[-2:] != second.shape[-2:]:
        raise ValueError(f"u and v must end in the same axes, got {first.shape}, {second.shape}.")
    return np.asarray(np.linalg.norm(second - first @ (first.conj().mT @ second), axis=(-2, -1)))


def coherence(codebook: Codebook) -> float:
    """Return the largest correlation ``|u^H v|`` between the codewords of two different PMIs.

    A lower coherence means that the codewords are further apart. It is 1 if two precoding matrix
    indicators (PMIs) name the same codeword up to a phase. :func:`welch_bound` is a lower bound.

    Parameters
    ----------
    codebook : :class:`Codebook`
        A codebook of rank 1. It may have up to ``2**15`` codewords, or up to ``2**25`` if it is a
        :class:`CPCodebook`, :class:`BlockCPCodebook`, :class:`DFTCodebook` or :class:`PSKCodebook`.

    Returns
    -------
    coherence : `float`
        The coherence, from 0 to 1.

    Examples
    --------
    >>> from sionna_cp import CPCodebook
    >>> round(coherence(CPCodebook(4, k=1)), 6)
    0.25
    """
    codebook = as_codebook(codebook)
    if codebook.rank != 1:
        raise ValueError(f"codebook must have rank 1, got {codebook.rank}.")
    size = codebook.size
    # The codewords of a linear code form a group, so the correlations with one of them suffice.
    num_rows = 1 if isinstance(codebook, PhaseCodebook) else size
    if size > _MAX_LISTED or num_rows * size > _MAX_PAIRS:
        raise ValueError(f"codebook must be small enough to list, got {size:,} codewords.")

    def listed(start: int, stop: int) -> np.ndarray:
        pmi = np.stack(np.unravel_index(np.arange(start, stop), codebook.radices), axis=-1)
        return backend.to_numpy(codebook.codewords(pmi, "double"))[..., 0]

    largest, step = 0.0, _TILE * (32 if num_rows == 1 else 1)
    for top in range(0, num_rows, _TILE):
        rows = listed(top, min(top + _TILE, num_rows)).conj()
        for left in range(top, size, step):
            overlaps = np.abs(rows @ listed(left, min(left + step, size)).T)
            largest = max(largest, float(np.triu(overlaps, top - left + 1).max()))
    return largest


def storage_bits(codebook: Codebook) -> int:
    """Return the memory that each end needs for a codebook, apart from its dimensions.

    A character-polynomial codebook stores its evaluation points and its character. A table takes
    64 bits for each complex entry. A codebook that is only a formula, such as 5G's, takes none.

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook.

    Returns
    -------
    bits : `int`
        The memory in bits.

    Examples
    --------
    >>> from sionna_cp import CPCodebook, GrassmannianCodebook
    >>> storage_bits(CPCodebook(4, k=4)), storage_bits(GrassmannianCodebook(4, 625))
    (10, 160000)
    """
    return as_codebook(codebook).storage_bits
