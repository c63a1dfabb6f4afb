"""A tile is a small batch of channels that are searched together, in the scorer's formats."""

from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov

# Without a noise level, streams are chosen as if the SNR at a receive antenna were 30 dB.
_RELATIVE_NOISE = 1e-3
# The resource elements that subsampling keeps over the whole band, and at least in each subband.
_SUBSAMPLED_PER_BAND, _MIN_PER_SUBBAND = 160, 8


class Tile(NamedTuple):
    """A batch of channels with their covariances and noise. Each channel is scaled separately."""

    #: [batch, num_subbands, elements, num_rx_ant, num_ant]. A short subband is zero-padded.
    h: Tensor
    #: [batch, num_subbands, rows, num_ant], `h` with its resource elements stacked. It is None
    #: unless it is cheaper to use than `covariance`.
    rows: Tensor
    #: [batch, num_subbands, num_ant, num_ant], by which a single stream is scored.
    covariance: Tensor
    #: [batch, num_subbands], the noise variance divided by the power of one stream.
    noise: Tensor
    #: [num_subbands], the resource elements that each covariance is summed over.
    elements: Tensor
    #: [batch, num_subbands, num_digits], the last PMI, if the codebook has a state.
    state: Tensor = None

    @staticmethod
    def of(h: Tensor, elements: tuple[int, ...], no: Tensor, num_streams: int) -> "Tile":
        """Build a tile from channels whose subband s has `elements[s]` resource elements.

        The noise variance `no` [batch] is at the scale of `h`, and is not positive where it is
        unknown.
        """
        covariance = cov.covariance_of(
            ops.reshape(h, (-1, len(elements), h.shape[2] * h.shape[3], h.shape[4]))
        )
        counts = backend.like(elements, no)
        level = ops.mean(cov.diagonal_of(covariance), axis=-1) / counts
        noise = ops.where(no[:, None] > 0, num_streams * no[:, None], _RELATIVE_NOISE * level)
        # The noise is clipped only to keep the SNR within the floating-point range.
        level = ops.where(level > 0, level, 1.0)
        return Tile(
            h, None, covariance, ops.minimum(ops.maximum(noise, 1e-6 * level), 1e12 * level), counts
        )

    def subsampled(self) -> "Tile":
        """Keep a few evenly spaced resource elements of each subband, to estimate rates cheaply."""
        count, most = self.h.shape[2], subsampled_elements(*self.h.shape[1:3])
        if count == most:
            return self
        kept = (2 * np.arange(most, dtype=np.int32) + 1) * count // (2 * most)
        return self._replace(h=ops.take(self.h, kept, axis=2))

    def wideband(self) -> "Tile":
        """Merge all subbands into one, to score wideband precoders."""
        batch, _, _, *antennas = self.h.shape
        return Tile(
            ops.reshape(self.h, (batch, 1, -1, *antennas)),
            None,
            ops.sum(self.covariance, axis=1, keepdims=True),
            ops.mean(self.noise, axis=1, keepdims=True),
            ops.sum(self.elements, keepdims=True),
        )

    def repeated(self, times: int) -> "Tile":
        """Repeat each channel `times` times in succession along the batch axis."""
        each = (name for name, x in self._asdict().items() if x is not None and name != "elements")
        return self._replace(**{x: ops.repeat(getattr(self, x), times, axis=0) for x in each})


def subsampled_elements(num_subbands: int, elements: int) -> int:
    """Return how many resource elements of a subband `Tile.subsampled` keeps.

    Candidates are compared on these, and the best are then scored on all resource elements.
    """
    return min(elements, max(_MIN_PER_SUBBAND, _SUBSAMPLED_PER_BAND // num_subbands))
