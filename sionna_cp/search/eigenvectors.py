"""The leading eigenvectors of `H^H H`, to rounding. Complex `eigh` is silently wrong under XLA."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search.subspace import beside, unit

# Larger matrices are squared only within a Krylov space of a few dimensions.
_LARGEST_SQUARED, _DIMENSIONS = 32, 12
_MOST_RESTARTS = 64


def leading(h: Tensor, count: int) -> Tensor:
    """Map channels [batch, rows, n] to their best orthonormal beams [batch, n, count]."""
    if count == 1 and h.shape[2] > max(h.shape[1], _LARGEST_SQUARED):  # H H^H is then smaller.
        weights = top_of(cov.covariance_of(ops.swapaxes(h, 1, 2)))
        return _standard(ops.conj(ops.sum(weights[..., None] * h, axis=1)))[..., None]
    covariance = cov.covariance_of(h)
    columns = [top_of(covariance)]
    # This leaves the eigenvectors, and keeps them apart where the channel has too few.
    lift = 1e-5 * ops.sum(cov.diagonal_of(covariance), axis=-1)[:, None, None]
    identity = backend.like(np.eye(covariance.shape[-1]), covariance)
    left = covariance + cov.times(identity, ops.where(lift > 0, lift, 1.0))
    while len(columns) < count:
        v = columns[-1]
        left = left - cov.apply(left, v)[..., None] * ops.conj(v)[:, None]
        left = left - v[..., None] * ops.sum(ops.conj(v)[..., None] * left, axis=1, keepdims=True)
        columns.append(top_of(left))
    return ops.stack(columns, axis=-1)


def top_of(covariance: Tensor) -> Tensor:
    """Map [batch, n, n] to the top unit eigenvectors [batch, n], with the largest entry real."""
    matrix = _unit_trace(covariance)
    if matrix.shape[-1] > _LARGEST_SQUARED:
        return _standard(_by_restarts(matrix))
    squarings = 20 if backend.dtype_of(matrix) == "complex64" else 44
    projector = ops.fori_loop(0, squarings, lambda _, m: _unit_trace(cov.covariance_of(m)), matrix)
    return _unit_or_flat(cov.strongest_column(projector))


def _by_restarts(matrix: Tensor) -> Tensor:
    """Lanczos's method, started again from its own answer until that is an eigenvector."""
    batch, n, _ = matrix.shape
    multiply, places = cov.multiplier(matrix), ops.arange(_DIMENSIONS, dtype="int32")[:, None]
    tiny = (64 * float(np.finfo(backend.dtype_of(matrix)).eps)) ** 2

    def extend(step: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        vector, basis, images = carried
        image = multiply(vector[:, None])
        basis = ops.where(places == step, vector[:, None], basis)
        new = beside(basis, image[:, 0])
        is_new = _energy(new) > tiny / 64 * _energy(image[:, 0])
        return (
            ops.where(is_new, unit(new), 0 * new),
            basis,
            ops.where(places == step, image, images),
        )

    def restart(vector: Tensor, is_found: Tensor) -> tuple[Tensor, Tensor]:
        none = 0 * ops.repeat(vector[:, None], _DIMENSIONS, axis=1)
        _, basis, images = ops.fori_loop(0, _DIMENSIONS, extend, (vector, none, none))
        weights = top_of(cov.apply(images[:, None], ops.conj(basis)))[..., None]
        best, image = (ops.sum(weights * x, axis=1) for x in (basis, images))
        best = unit(best)
        miss = image - best * ops.sum(ops.conj(best) * image, axis=-1, keepdims=True)
        return ops.where(is_found, vector, best), is_found | (
            _energy(miss) <= tiny * _energy(image)
        )

    # A column of the matrix could miss the top eigenvector, as where polarisations are uncoupled.
    generic = np.random.RandomState(0).standard_normal((n, 2)) @ [1, 1j]
    start = unit(backend.like(np.tile(generic, (batch, 1)), matrix)), ops.zeros((batch, 1), "bool")
    return ops.while_loop(lambda _, x: ~ops.all(x), restart, start, _MOST_RESTARTS)[0]


def _energy(vectors: Tensor) -> Tensor:
    return ops.sum(cov.power(vectors), axis=-1, keepdims=True)


def _unit_trace(matrix: Tensor) -> Tensor:
    trace = ops.sum(cov.diagonal_of(matrix), axis=-1)
    return cov.times(matrix, cov.inverse_or_zero(trace)[:, None, None])


def _unit_or_flat(vectors: Tensor) -> Tensor:
    flat = backend.like(vectors.shape[-1] ** -0.5, vectors)
    return ops.where(cov.inverse_or_zero(_energy(vectors)) > 0, unit(vectors), flat)


def _standard(vectors: Tensor) -> Tensor:
    largest = cov.pick(vectors, ops.argmax(cov.power(vectors), axis=-1)[:, None])
    return _unit_or_flat(vectors * ops.conj(cov.phases_of(largest)))
