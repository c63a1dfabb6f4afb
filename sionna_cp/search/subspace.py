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


def condensed(h: Tensor, count: int) -> Tensor:
    """Map channels [batch, rows, n] to the strongest mixes of their rows, [batch, count, n].

    The mixes are orthonormal, so no precoder gains more on these than on `h`.
    """
    places = ops.arange(count, dtype="int32")[:, None]

    def extend(step: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        left, basis = carried
        column = cov.pick(left, ops.argmax(ops.sum(cov.power(left), -1), axis=-1)[:, None])[:, 0]
        new = beside(basis, unit(column))
        # Once the rows are used up, what is left is rounding, and may lie within the basis.
        new = ops.where(ops.sum(cov.power(new), -1, keepdims=True) > 0.5, unit(new), 0 * new)
        left = left - cov.apply(left, ops.conj(new))[..., None] * new[:, None]
        return left, ops.where(places == step, new[:, None], basis)

    gram = cov.covariance_of(ops.swapaxes(h, 1, 2))
    basis = ops.fori_loop(0, count, extend, (gram, 0 * gram[:, :count]))[1]
    return cov.multiplier(ops.swapaxes(h, 1, 2))(ops.conj(basis))


def beside(basis: Tensor, vectors: Tensor) -> Tensor:
    """Return the parts of `vectors` [batch, n] outside orthonormal rows [batch, count, n]."""
    for _ in range(2):  # Once leaves too much rounding where most of it cancels.
        vectors = vectors - ops.sum(cov.apply(ops.conj(basis), vectors)[..., None] * basis, axis=1)
    return vectors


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
