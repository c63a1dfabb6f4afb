"""The gain of one stream as a quadratic form, for the searches of constant-envelope codebooks."""

from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov

_EGT_STEPS = 12


class QuadraticGain:
    """The gain `w^H R w`. Its `matrix` is the channels [batch, rows, num_ant], or R itself."""

    def __init__(self, matrix: Tensor, is_covariance: bool) -> None:
        self.matrix, self.is_covariance = matrix, is_covariance

    def apply_covariance(self, w: Tensor) -> Tensor:
        """Map vectors [batch, ports] to `R w`."""
        y = cov.apply(self.matrix, w)
        return y if self.is_covariance else ops.sum(ops.conj(self.matrix) * y[..., None], axis=1)

    def start(self) -> Tensor:
        """Return phasors [batch, ports] near those of EGT."""
        strongest = ops.argmax(ops.sum(cov.power(self.matrix), axis=-1), axis=-1)
        first = cov.phases_of(ops.conj(cov.pick(self.matrix, strongest[:, None])[:, 0]))
        return ops.fori_loop(
            0, _EGT_STEPS, lambda _, w: cov.phases_of(self.apply_covariance(w)), first
        )
