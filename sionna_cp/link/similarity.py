"""The squared generalised cosine similarity (SGCS), by which 3GPP judges a report."""

import functools

import numpy as np
import scipy.linalg

from sionna_cp.grid import Subbands

# Up to this size, NumPy's call for a whole batch is faster than finding only the vectors wanted.
_SMALL = 8
# From this size, a subspace of a few dimensions is tried first. A subband has few strong paths.
_LARGE, _BLOCK = 32, 12


class Similarity:
    """Judges precoders on channels [batch, rx, ports, symbols, subcarriers]."""

    def __init__(self, h: np.ndarray, subbands: Subbands, streams: int) -> None:
        self._subbands = subbands
        self._best = functools.cache(
            lambda part: eigenvectors(
                h[part.start : part.stop, :, :, 0], subbands.of_subcarrier, streams
            )
        )

    def __call__(self, w: np.ndarray, part: range) -> np.ndarray:
        """Map the precoders [part, ports, streams, subbands] of these draws to [part]."""
        # Precoders for part of a subband meet the same eigenvectors as all others.
        subband = self._subbands.of_subcarrier[:: self._subbands.split_for(w.shape[-1]).width]
        return sgcs(self._best(part)[..., subband], w)


def eigenvectors(h: np.ndarray, subband_of: np.ndarray, streams: int) -> np.ndarray:
    """Map [batch, rx, ports, subcarriers] to the best beams [batch, ports, streams, subbands]."""
    beams = []
    for inside in np.split(h, np.flatnonzero(np.diff(subband_of)) + 1, axis=-1):
        columns = inside.swapaxes(1, 2).reshape(len(h), h.shape[2], -1)
        adjoint = columns.conj()
        if columns.shape[2] < columns.shape[1]:  # H H^H is then the smaller matrix.
            beams.append(adjoint @ _leading(columns.mT @ adjoint, streams))
        else:
            beams.append(_leading(adjoint @ columns.mT, streams))
    return np.stack(beams, axis=-1)


def _leading(matrices: np.ndarray, count: int) -> np.ndarray:
    """Map Hermitian [batch, size, size] to eigenvectors [batch, size, count], the top one first."""
    size = matrices.shape[-1]
    if size <= _SMALL:
        return np.asarray(np.linalg.eigh(matrices.astype(complex))[1][..., : -count - 1 : -1])
    found = np.empty((len(matrices), size, count), matrices.dtype)
    is_found = np.zeros(len(matrices), bool)
    if size >= _LARGE and 2 * count <= (block := min(_BLOCK, size // 4)):
        found, is_found = _if_nearly_low_rank(matrices, count, block)
    solve = scipy.linalg.get_lapack_funcs("heevr", [matrices])
    for i in np.flatnonzero(~is_found):
        found[i] = solve(matrices[i], range="I", il=size - count + 1, iu=size)[1][:, ::-1]
    return found


def _if_nearly_low_rank(
    matrices: np.ndarray, count: int, block: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return `_leading` by a few steps of subspace iteration, and where that is right, [batch]."""
    image = matrices[..., :: matrices.shape[-1] // block][..., :block]
    for _ in range(2):
        basis = np.linalg.qr(image)[0]
        image = matrices @ basis
    values, weights = np.linalg.eigh(basis.conj().mT @ image)
    top, weights = values[:, : -count - 1 : -1], weights[..., : -count - 1 : -1]
    vectors, images = basis @ weights, image @ weights
    misses = np.linalg.norm(images - vectors * top[:, None], axis=1)
    # No eigenvalue outside the subspace is larger than what is left of the trace.
    left = np.trace(matrices, axis1=1, axis2=2).real - values.sum(axis=1)
    return vectors, (misses < 1e-5 * top).all(axis=1) & (left < top[:, -1])


def sgcs(best: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Map `eigenvectors` and like precoders to the mean over streams and subbands, [batch]."""
    best = best.astype(complex)  # Squares of a weak draw could underflow.
    norms = (np.abs(best) ** 2).sum(axis=1) * (np.abs(w) ** 2).sum(axis=1)
    overlaps = np.abs((best.conj() * w).sum(axis=1)) ** 2
    return np.asarray((overlaps / np.where(norms > 0, norms, 1)).mean(axis=(1, 2)))
