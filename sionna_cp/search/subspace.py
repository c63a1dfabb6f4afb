"""Subspace iteration, and other tools for the dominant subspace of a channel.

Covariances are [..., n, n], and their eigenvectors are held as rows [..., rank, n]. Complex `eigh`
is silently wrong under XLA, and subspace iteration is cheaper for a few vectors anyway.
"""

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov


def unit(vectors: Tensor) -> Tensor:
    """Scale vectors [..., n] to unit norm. Zero stays zero."""
    return cov.times(
        vectors, ops.sqrt(cov.inverse_or_zero(ops.sum(cov.power(vectors), -1, keepdims=True)))
    )


def start(covariance: Tensor, rank: int) -> Tensor:
    """Return starting vectors for `iterate`, from a pivoted Cholesky factorisation."""
    n = covariance.shape[-1]
    flat = ops.reshape(covariance, (-1, n, n))
    residual = cov.diagonal_of(flat)
    vectors: list[Tensor] = []
    for _ in range(rank):
        port = ops.argmax(residual, axis=-1)[:, None]
        column = ops.conj(cov.pick(flat, port)[:, 0])
        column = column - sum(v * ops.conj(cov.pick(v, port)) for v in vectors)
        vectors.append(cov.times(column, ops.sqrt(cov.inverse_or_zero(cov.pick(residual, port)))))
        residual = residual - cov.power(vectors[-1])
    return unit(ops.reshape(ops.stack(vectors, axis=1), (*covariance.shape[:-2], rank, n)))


def iterate(covariance: Tensor, vectors: Tensor, steps: int) -> Tensor:
    """Multiply `vectors` by the covariance and make them orthonormal, `steps` times."""

    def step(_: Tensor, vectors: Tensor) -> Tensor:
        products = cov.apply(covariance[..., None, :, :], vectors)
        done: list[Tensor] = []
        for i in range(vectors.shape[-2]):
            vector = products[..., i, :]
            for other in done:
                vector = vector - other * ops.sum(ops.conj(other) * vector, -1, keepdims=True)
            done.append(unit(vector))
        return ops.stack(done, axis=-2)

    return ops.fori_loop(0, steps, step, vectors)


def condensed(h: Tensor, count: int) -> Tensor:
    """Map channels [batch, rows, n] to low-rank approximations [batch, count, n].

    The new rows are the strongest linear combinations of the old ones, as found by Gram-Schmidt
    with pivoting on `H H^H`. The combinations are orthonormal, so no precoder has a larger gain on
    the result than on `h`.
    """
    positions = ops.arange(count, dtype="int32")[:, None]

    def extend(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        residual, basis = carried
        column = cov.pick(residual, ops.argmax(ops.sum(cov.power(residual), -1), axis=-1)[:, None])[
            :, 0
        ]
        new = orthogonalise(basis, unit(column))
        # Beyond the channel's rank, the residual is rounding error and may lie within the basis.
        new = ops.where(ops.sum(cov.power(new), -1, keepdims=True) > 0.5, unit(new), 0 * new)
        residual = residual - cov.apply(residual, ops.conj(new))[..., None] * new[:, None]
        return residual, ops.where(positions == step, new[:, None], basis)

    gram = cov.covariance_of(ops.swapaxes(h, 1, 2))
    basis = ops.fori_loop(0, count, extend, (gram, 0 * gram[:, :count]))[1]
    return cov.multiplier(ops.swapaxes(h, 1, 2))(ops.conj(basis))


def orthogonalise(basis: Tensor, vectors: Tensor) -> Tensor:
    """Remove from `vectors` [batch, n] their parts along orthonormal rows [batch, count, n]."""
    for _ in range(2):  # One pass is inaccurate if most of the vector cancels.
        vectors = vectors - ops.sum(cov.apply(ops.conj(basis), vectors)[..., None] * basis, axis=1)
    return vectors


def onto(rows: Tensor, beams: Tensor) -> Tensor:
    """Multiply each polarisation's half of `rows` [batch, ..., 2 n] by `beams` [batch, L, n].

    The result is [batch, ..., 2L].
    """
    batch, count, n = beams.shape
    halves, real, imag = ops.reshape(rows, (batch, -1, n)), ops.real(beams), ops.imag(beams)
    matrix = ops.concatenate(
        [ops.concatenate([real, -imag], -1), ops.concatenate([imag, real], -1)], 1
    )
    both = ops.matmul(
        ops.concatenate([ops.real(halves), ops.imag(halves)], -1), ops.swapaxes(matrix, 1, 2)
    )
    return ops.reshape(
        backend.to_complex(both[..., :count], both[..., count:]), (*rows.shape[:-1], 2 * count)
    )
