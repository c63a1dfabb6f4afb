"""The leading eigenvectors of covariances [..., n, n], as rows [..., rank, n].

Complex `eigh` is silently wrong under XLA, and a few vectors are cheaper by subspace iteration.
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
    """Return the first vectors of a pivoted Cholesky factorisation."""
    n = covariance.shape[-1]
    flat = ops.reshape(covariance, (-1, n, n))
    left = cov.diagonal_of(flat)
    vectors: list[Tensor] = []
    for _ in range(rank):
        port = ops.argmax(left, axis=-1)[:, None]
        column = ops.conj(cov.pick(flat, port)[:, 0])
        column = column - sum(v * ops.conj(cov.pick(v, port)) for v in vectors)
        vectors.append(cov.times(column, ops.sqrt(cov.inverse_or_zero(cov.pick(left, port)))))
        left = left - cov.power(vectors[-1])
    return unit(ops.reshape(ops.stack(vectors, axis=1), (*covariance.shape[:-2], rank, n)))


def iterate(covariance: Tensor, vectors: Tensor, steps: int) -> Tensor:
    """Multiply `vectors` by the covariance and make them orthonormal, `steps` times."""

    def step(_: Tensor, vectors: Tensor) -> Tensor:
        pulled = cov.apply(covariance[..., None, :, :], vectors)
        done: list[Tensor] = []
        for i in range(vectors.shape[-2]):
            vector = pulled[..., i, :]
            for other in done:
                vector = vector - other * ops.sum(ops.conj(other) * vector, -1, keepdims=True)
            done.append(unit(vector))
        return ops.stack(done, axis=-2)

    return ops.fori_loop(0, steps, step, vectors)


def onto(rows: Tensor, beams: Tensor) -> Tensor:
    """Multiply each half of `rows` [batch, ..., 2 n] by `beams` [batch, L, n], to [..., 2L]."""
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
