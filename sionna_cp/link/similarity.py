"""The squared generalised cosine similarity (SGCS), 3GPP's measure of a report's accuracy.

For a precoder w and the channel's eigenvector v, it is |v^H w|^2 / (|v|^2 |w|^2).
"""

import functools
import itertools

import numpy as np
import scipy.linalg

from sionna_cp.grid import Subbands

# Up to this size, NumPy's batched `eigh` is faster than computing only the leading eigenvectors.
_MAX_BATCHED_SIZE = 8
# From this size on, subspace iteration is tried first, in at most this many dimensions. It usually
# succeeds, as a subband has few strong paths.
_MIN_ITERATED_SIZE, _SUBSPACE_SIZE = 32, 12


class Similarity:
    """Computes the SGCS of precoders on channels [batch, rx, ports, symbols, subcarriers]."""

    def __init__(self, h: np.ndarray, subbands: Subbands, streams: int) -> None:
        self._subbands = subbands
        self._best = functools.cache(
            lambda part: eigenvectors(
                h[part.start : part.stop, :, :, 0], subbands.of_subcarrier, streams
            )
        )

    def __call__(self, w: np.ndarray, part: range) -> np.ndarray:
        """Map precoders [draws, ports, streams, subbands] for the draws `part` to SGCSs [draws]."""
        # A precoder for part of a subband is compared with the eigenvectors of the whole subband.
        subband = self._subbands.of_subcarrier[:: self._subbands.split_for(w.shape[-1]).width]
        return sgcs(self._best(part)[:, :, : w.shape[2], subband], w)


def eigenvectors(h: np.ndarray, subband_of: np.ndarray, streams: int) -> np.ndarray:
    """Return each subband's dominant eigenvectors [batch, ports, streams, subbands].

    `h` is [batch, rx, ports, subcarriers]. The vectors need not have unit norm.
    """
    batch, rx, ports, _ = h.shape
    beams, start = [], 0
    # Subbands of equal width are solved together, as a batch of slots may be very small.
    for width, same in itertools.groupby(np.bincount(subband_of).tolist()):
        count = len(list(same))
        inside = h[..., start : (start := start + count * width)]
        columns = inside.reshape(batch, rx, ports, count, width).transpose(0, 3, 2, 1, 4)
        columns = columns.reshape(batch * count, ports, rx * width)
        adjoint = columns.conj()
        if rx * width < ports:  # H H^H is then the smaller matrix.
            found = adjoint @ _leading_eigenvectors(columns.mT @ adjoint, streams)
        else:
            found = _leading_eigenvectors(adjoint @ columns.mT, streams)
        beams.append(found.reshape(batch, count, ports, -1).transpose(0, 2, 3, 1))
    return np.concatenate(beams, axis=-1)


def _leading_eigenvectors(matrices: np.ndarray, count: int) -> np.ndarray:
    """Map Hermitian [batch, size, size] to eigenvectors [batch, size, count], largest first."""
    size = matrices.shape[-1]
    if size <= _MAX_BATCHED_SIZE:
        return np.asarray(np.linalg.eigh(matrices.astype(complex))[1][..., : -count - 1 : -1])
    found = np.empty((len(matrices), size, count), matrices.dtype)
    is_found = np.zeros(len(matrices), bool)
    if size >= _MIN_ITERATED_SIZE and 2 * count <= (block := min(_SUBSPACE_SIZE, size // 4)):
        found, is_found = _subspace_iteration(matrices, count, block)
    solve = scipy.linalg.get_lapack_funcs("heevr", [matrices])
    for i in np.flatnonzero(~is_found):
        found[i] = solve(matrices[i], range="I", il=size - count + 1, iu=size)[1][:, ::-1]
    return found


def _subspace_iteration(
    matrices: np.ndarray, count: int, block: int
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate the leading eigenvectors by subspace iteration and a Rayleigh-Ritz step.

    Returns them, and a mask [batch] of the matrices for which they have converged.
    """
    image = matrices[..., :: matrices.shape[-1] // block][..., :block]
    for _ in range(2):
        basis = np.linalg.qr(image)[0]
        image = matrices @ basis
    values, weights = np.linalg.eigh(basis.conj().mT @ image)
    top, weights = values[:, : -count - 1 : -1], weights[..., : -count - 1 : -1]
    vectors, images = basis @ weights, image @ weights
    residuals = np.linalg.norm(images - vectors * top[:, None], axis=1)
    # The rest of the trace bounds every eigenvalue outside the subspace.
    trace_left = np.trace(matrices, axis1=1, axis2=2).real - values.sum(axis=1)
    return vectors, (residuals < 1e-5 * top).all(axis=1) & (trace_left < top[:, -1])


def sgcs(best: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the SGCS of precoders `w` to the eigenvectors `best` of the same shape, [batch].

    It is averaged over streams and subbands.
    """
    best = best.astype(complex)  # The squares of a weak draw could underflow in single precision.
    norms = (np.abs(best) ** 2).sum(axis=1) * (np.abs(w) ** 2).sum(axis=1)
    overlaps = np.abs((best.conj() * w).sum(axis=1)) ** 2
    return np.asarray((overlaps / np.where(norms > 0, norms, 1)).mean(axis=(1, 2)))
