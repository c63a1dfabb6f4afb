"""The dominant eigenvectors of `H^H H`, accurate up to rounding errors.

Complex `eigh` is silently wrong under XLA, so it is not used. A small matrix is squared repeatedly,
which is a fast form of the power iteration. A large one goes through the restarted Lanczos method.
Further eigenvectors follow by deflation.
"""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search.subspace import orthogonalise, unit

# Matrices above the first size are projected onto a Krylov subspace of the second dimension.
_LARGEST_SQUARED, _DIMENSIONS = 32, 12
_MOST_RESTARTS = 64


def leading(h: Tensor, count: int) -> Tensor:
    """Map channels [batch, rows, n] to the top eigenvectors of `H^H H`, [batch, n, count]."""
    if count == 1 and h.shape[2] > max(h.shape[1], _LARGEST_SQUARED):  # H H^H is then smaller.
        weights = top_of(cov.covariance_of(ops.swapaxes(h, 1, 2)))
        return _normalised(ops.conj(ops.sum(weights[..., None] * h, axis=1)))[..., None]
    covariance = cov.covariance_of(h)
    columns = [top_of(covariance)]
    # Diagonal loading changes no eigenvector, and keeps them orthogonal if the rank is too low.
    loading = 1e-5 * ops.sum(cov.diagonal_of(covariance), axis=-1)[:, None, None]
    identity = backend.like(np.eye(covariance.shape[-1]), covariance)
    deflated = covariance + cov.times(identity, ops.where(loading > 0, loading, 1.0))
    while len(columns) < count:
        v = columns[-1]
        deflated = deflated - cov.apply(deflated, v)[..., None] * ops.conj(v)[:, None]
        deflated = deflated - v[..., None] * ops.sum(
            ops.conj(v)[..., None] * deflated, axis=1, keepdims=True
        )
        columns.append(top_of(deflated))
    return ops.stack(columns, axis=-1)


def top_of(covariance: Tensor) -> Tensor:
    """Map [batch, n, n] to the top unit eigenvectors [batch, n], with the largest entry real."""
    matrix = _unit_trace(covariance)
    if matrix.shape[-1] > _LARGEST_SQUARED:
        return _normalised(_restarted_lanczos(matrix))
    squarings = 20 if backend.dtype_of(matrix) == "complex64" else 44
    projector = ops.fori_loop(0, squarings, lambda _, m: _unit_trace(cov.covariance_of(m)), matrix)
    return _unit_or_flat(cov.strongest_column(projector))


def _restarted_lanczos(matrix: Tensor) -> Tensor:
    """Run the Lanczos method, and restart from its estimate until the residual is negligible."""
    batch, n, _ = matrix.shape
    multiply, positions = cov.multiplier(matrix), ops.arange(_DIMENSIONS, dtype="int32")[:, None]
    tiny = (64 * float(np.finfo(backend.dtype_of(matrix)).eps)) ** 2

    def extend(step: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        vector, basis, images = carried
        image = multiply(vector[:, None])
        basis = ops.where(positions == step, vector[:, None], basis)
        new = orthogonalise(basis, image[:, 0])
        is_new = _energy(new) > tiny / 64 * _energy(image[:, 0])
        return (
            ops.where(is_new, unit(new), 0 * new),
            basis,
            ops.where(positions == step, image, images),
        )

    def restart(vector: Tensor, has_converged: Tensor) -> tuple[Tensor, Tensor]:
        zeros = 0 * ops.repeat(vector[:, None], _DIMENSIONS, axis=1)
        _, basis, images = ops.fori_loop(0, _DIMENSIONS, extend, (vector, zeros, zeros))
        weights = top_of(cov.apply(images[:, None], ops.conj(basis)))[..., None]
        best, image = (ops.sum(weights * x, axis=1) for x in (basis, images))
        best = unit(best)
        residual = image - best * ops.sum(ops.conj(best) * image, axis=-1, keepdims=True)
        return ops.where(has_converged, vector, best), has_converged | (
            _energy(residual) <= tiny * _energy(image)
        )

    # The start is a fixed random vector, because a column of the matrix can be orthogonal to the
    # top eigenvector, for example if the polarisations are uncoupled.
    generic = np.random.RandomState(0).standard_normal((n, 2)) @ [1, 1j]
    start = unit(backend.like(np.tile(generic, (batch, 1)), matrix)), ops.zeros((batch, 1), "bool")
    return ops.while_loop(lambda _, x: ~ops.all(x), restart, start, _MOST_RESTARTS)[0]


def _energy(vectors: Tensor) -> Tensor:
    return ops.sum(cov.power(vectors), axis=-1, keepdims=True)


def _unit_trace(matrix: Tensor) -> Tensor:
    trace = ops.sum(cov.diagonal_of(matrix), axis=-1)
    return cov.times(matrix, cov.inverse_or_zero(trace)[:, None, None])


def _unit_or_flat(vectors: Tensor) -> Tensor:
    """Scale vectors [batch, n] to unit norm, and replace a zero vector by a constant one."""
    flat = backend.like(vectors.shape[-1] ** -0.5, vectors)
    return ops.where(cov.inverse_or_zero(_energy(vectors)) > 0, unit(vectors), flat)


def _normalised(vectors: Tensor) -> Tensor:
    """Scale vectors [batch, n] to unit norm, with the largest entry real and positive."""
    largest = cov.pick(vectors, ops.argmax(cov.power(vectors), axis=-1)[:, None])
    return _unit_or_flat(vectors * ops.conj(cov.phases_of(largest)))
