"""Several streams from a rule that picks one vector."""

from collections.abc import Callable

from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov

# Without a noise level, streams are chosen as if the SNR at a receive antenna were 30 dB.
_RELATIVE_NOISE = 1e-3


def stream_noise(covariance: Tensor, elements: Tensor, no: Tensor, num_streams: int) -> Tensor:
    """Return the noise over the power of a stream, [batch, num_subbands].

    `covariance` [batch, num_subbands, n, n] is summed over `elements` [num_subbands] resource
    elements. `no` [batch] is at the same scale, and is not positive where it is unknown.
    """
    level = ops.mean(cov.diagonal_of(covariance), axis=-1) / elements
    noise = ops.where(no[:, None] > 0, num_streams * no[:, None], _RELATIVE_NOISE * level)
    # These limits only keep ratios within floating point.
    level = ops.where(level > 0, level, 1.0)
    return ops.minimum(ops.maximum(noise, 1e-6 * level), 1e12 * level)


def greedy_streams(
    choose: Callable[[Tensor], Tensor], covariance: Tensor, noise: Tensor, num_streams: int
) -> Tensor:
    """Return vectors [..., n, num_streams], each chosen on what the earlier ones left.

    `choose` maps covariances [..., n, n] to unit vectors [..., n]. `noise` is [...].
    """
    columns = [choose(covariance)]
    while len(columns) < num_streams:
        covariance = cov.deflate(covariance, columns[-1], noise)
        columns.append(choose(covariance))
    return ops.stack(columns, axis=-1)
