"""Regularised zero forcing between several receivers, from their reported codewords alone."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov

#: Reports are coarse, so forcing exact nulls towards them wastes power even without noise.
DEFAULT_ALPHA = 0.1
# Two receivers may report the same codeword, which makes the Gram matrix singular.
LEAST_ALPHA = 1e-3


def zero_force(w: Tensor, alpha: Tensor) -> Tensor:
    """Return `W (W^H W + alpha I)^-1` with unit columns.

    `w` is [batch, num_tx, num_tx_ant, streams, num_subbands], and `alpha` [batch, num_tx].
    """
    streams = w.shape[3]
    w = ops.transpose(w, (0, 1, 4, 2, 3))
    # Use the equivalent real matrices, which both backends can invert, also under XLA.
    real, imag = ops.real(w), ops.imag(w)
    top, bottom = ops.concatenate([real, -imag], -1), ops.concatenate([imag, real], -1)
    gram = sum(ops.matmul(ops.swapaxes(x, -1, -2), x) for x in (top, bottom))
    gram += ops.maximum(alpha, LEAST_ALPHA)[..., None, None, None] * backend.like(
        np.eye(2 * streams), gram
    )
    inverse = ops.inv(gram)[..., :streams]
    forced = backend.to_complex(ops.matmul(top, inverse), ops.matmul(bottom, inverse))
    scale = ops.sqrt(cov.inverse_or_zero(ops.sum(cov.power(forced), axis=-2, keepdims=True)))
    return ops.transpose(cov.times(forced, scale), (0, 1, 3, 4, 2))
