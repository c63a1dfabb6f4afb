"""Quantises combining weights to a Type-II report."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.nr.type2 import SUBBAND_LEVELS, WIDEBAND_LEVELS, Type2Codebook
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import Task
from sionna_cp.search.nr.combining import CombiningSearch, in_turns, nearest_level, weight_at
from sionna_cp.search.subspace import unit

# The strongest weight is reported as exactly 1. Allowing it an error in amplitude and phase too
# can reduce the quantisation error of the other weights.
_SCALES = (1.0, 0.89, 1.12, 1.26)
_OFFSETS = (0.0, -0.2, 0.2, -0.4, 0.4)


class Type2Search(CombiningSearch):
    """Tries a few scales for each layer, and a few common phases for each subband."""

    rounds = 16
    error_feedback = (0.4, 0.85)
    _codebook: Type2Codebook

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, Type2Codebook)

    def quantise(
        self, beams: Tensor, targets: Tensor, importance: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        codebook, targets = self._codebook, unit(targets)
        rms = ops.sqrt(ops.sum(cov.power(targets) * importance[..., None], axis=1))
        i13 = ops.argmax(rms, axis=-1)
        # The axes below are [offsets, scales, batch, num_subbands, rank, 2L].
        scales = backend.like(np.reshape(_SCALES, (-1, 1, 1, 1, 1)), rms)
        offsets = backend.like(np.reshape(_OFFSETS, (-1, 1, 1, 1, 1, 1)) / codebook.phases, rms)
        shares = rms * cov.inverse_or_zero(ops.max(rms, axis=-1, keepdims=True))
        roles = codebook.roles(
            i13[:, None], nearest_level(WIDEBAND_LEVELS, scales * shares[:, None])
        )

        reference = weight_at(targets, i13[:, None])
        orders = ops.take(backend.like([1, 1, 4, 8], i13), roles.phase_bits, axis=0)
        turns = in_turns(targets * ops.conj(reference)) + offsets
        c = ops.cast(ops.round(turns * ops.cast(orders, backend.dtype_of(rms))), "int32") % orders
        levels = ops.take(backend.like(WIDEBAND_LEVELS, rms), roles.k1, axis=0)
        sizes = scales * ops.sqrt(cov.power(targets) * cov.inverse_or_zero(cov.power(reference)))
        is_low = (sizes < levels * float(SUBBAND_LEVELS.mean())) & (roles.amplitude_bits > 0)
        k2 = 1 - ops.cast(is_low, "int32")

        z = codebook.weights_for(roles, k2, c, precision)
        match = cov.power(ops.sum(ops.conj(targets) * z, axis=-1)) / ops.sum(cov.power(z), axis=-1)
        scale = ops.argmax(
            ops.sum(ops.max(match, axis=0) * importance, axis=2, keepdims=True), axis=0
        )
        c = _choose(_choose(c, ops.argmax(match, axis=0)), scale)
        k1, k2 = _choose(roles.k1, scale), _choose(k2, scale)
        weights = codebook.weights_for(codebook.roles(i13[:, None], k1), k2, c, precision)
        return codebook.digits(ops.concatenate([beams, i13], axis=1), k1[:, 0], k2, c), weights


def _choose(digits: Tensor, choice: Tensor) -> Tensor:
    """Select from `digits` [choices, ..., 2L] by `choice`, which broadcasts to [...]."""
    return sum(ops.where(choice[..., None] == i, digits[i], 0) for i in range(digits.shape[0]))
