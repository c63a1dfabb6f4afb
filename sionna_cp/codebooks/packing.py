"""Line packing by alternating projection (Dhillon, Heath, Strohmer and Tropp, 2008).

The Gram matrix of the lines is projected in turn onto the matrices with small off-diagonal
entries, and onto those of rank `num_ant` with trace `size`. Plain projections leave pairs of lines
stuck together in large packings, so each step adds momentum by extrapolating from the last two.
"""

import functools
import math

import numpy as np

from sionna_cp.checks import check_int

_STAGES = 20
_MOMENTUM = 0.95
# The target for the total number of Gram matrix entries that are updated. Small packings therefore
# get more starting points and more steps.
_WORK_BUDGET = 4e7


def welch_bound(num_ant: int, size: int) -> float:
    r"""Return the Welch bound, a lower bound on the coherence of any rank-1 codebook.

    For :math:`N` unit vectors in :math:`n` complex dimensions, with :math:`N > n`,

    .. math::

        \max_{a \ne b} |\mathbf{w}_a^H \mathbf{w}_b| \ge \sqrt{\frac{N - n}{n (N - 1)}}.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, :math:`n`.
    size : `int`
        The number of codewords, :math:`N`.

    Returns
    -------
    bound : `float`
        The bound. It is 0 if ``size <= num_ant``, as the codewords can then be orthogonal.

    Examples
    --------
    >>> welch_bound(4, 5)
    0.25
    """
    num_ant, size = check_int("num_ant", num_ant, 1), check_int("size", size, 1)
    return math.sqrt((size - num_ant) / (num_ant * (size - 1))) if size > num_ant else 0.0


@functools.lru_cache(maxsize=16)
def pack_lines(num_ant: int, size: int, seed: int) -> np.ndarray:
    """Return unit vectors [size, num_ant] of low coherence, the best from several random starts."""
    if size <= num_ant or num_ant == 1:
        return np.eye(num_ant, dtype=complex)[np.arange(size) % num_ant]
    steps = int(np.clip(_WORK_BUDGET / (_STAGES * size**2), 80, 150))
    starts = int(np.clip(_WORK_BUDGET / (_STAGES * steps * size**2), 1, 12))
    rng = np.random.default_rng(seed)
    frames = _unit_rows(rng.standard_normal((starts, size, num_ant, 2)).view(complex)[..., 0])
    limit = np.full((starts, 1, 1), _first_limit(num_ant, size))
    best, best_coherence, previous = frames[0], math.inf, frames
    for _ in range(_STAGES):
        for _ in range(steps):
            previous, frames = frames, _project(frames + _MOMENTUM * (frames - previous), limit)
        lines = _unit_rows(frames)
        overlaps = np.abs(lines @ lines.conj().mT) * (1 - np.eye(size))
        coherence = overlaps.max(axis=(1, 2), keepdims=True)
        if coherence.min() < best_coherence:
            best, best_coherence = lines[coherence.argmin()], coherence.min()
        # Relax the target coherence. The first target is often unreachable, and one that is far
        # too low gives a poor packing.
        limit += 0.1 * (coherence - limit)
    best.flags.writeable = False
    return best


def _first_limit(num_ant: int, size: int) -> float:
    """Return the initial target coherence, at or a little below that of a good packing."""
    if size <= num_ant**2:
        return welch_bound(num_ant, size)
    # A sphere-packing estimate gives each line a cap of 1/size of the volume. The factor 1.2 is
    # empirical.
    by_volume = 1 - (1 + 1.2 / (num_ant - 1)) * size ** (-1 / (num_ant - 1))
    return max(welch_bound(num_ant, size), by_volume)


def _project(frames: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Apply both projections to the Gram matrices of `frames` [starts, size, num_ant]."""
    _, size, num_ant = frames.shape
    gram = frames @ frames.conj().mT
    gram *= limit / np.maximum(np.abs(gram), limit)
    gram[:, np.arange(size), np.arange(size)] = 1
    # The top eigenvectors barely move in a step, so one subspace iteration tracks them.
    basis = np.linalg.qr(gram @ frames).Q
    values, vectors = np.linalg.eigh(basis.conj().mT @ (gram @ basis))
    values += (size - values.sum(axis=1, keepdims=True)) / num_ant
    projected = basis @ vectors * np.sqrt(np.maximum(values, 0))[:, None]
    # A Gram matrix fixes its lines only up to a rotation. Extrapolation needs the rotation nearest
    # to the previous lines, which is an orthogonal Procrustes problem.
    left, _, right = np.linalg.svd(projected.conj().mT @ frames)
    return np.asarray(projected @ left @ right)


def _unit_rows(frames: np.ndarray) -> np.ndarray:
    return np.asarray(frames / np.linalg.norm(frames, axis=-1, keepdims=True))
