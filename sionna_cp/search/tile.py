"""The channels that are searched at once, in the forms that the scorer needs."""

from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov

# Without a noise level, streams are chosen as if the SNR at a receive antenna were 30 dB.
_RELATIVE_NOISE = 1e-3
# Of the whole band, and the least of a subband.
_ROUGH_ELEMENTS, _LEAST_ROUGH = 160, 8


class Tile(NamedTuple):
    """Channels, each at a scale of its own."""

    #: [batch, num_subbands, elements, num_rx_ant, num_ant]. Zeros fill a short subband.
    h: Tensor
    #: [batch, num_subbands, rows, num_ant], the same values, if they are cheaper than `covariance`.
    rows: Tensor
    #: [batch, num_subbands, num_ant, num_ant], by which a single stream is scored.
    covariance: Tensor
    #: [batch, num_subbands], the noise over the power of a stream.
    noise: Tensor
    #: [num_subbands], the resource elements that each covariance is summed over.
    elements: Tensor
    #: [batch, num_subbands, num_digits], the last PMI, if the codebook has a state.
    state: Tensor = None

    @staticmethod
    def of(h: Tensor, elements: tuple[int, ...], no: Tensor, num_streams: int) -> "Tile":
        """`no` [batch] is at the scale of `h`, and is not positive where it is unknown."""
        covariance = cov.covariance_of(
            ops.reshape(h, (-1, len(elements), h.shape[2] * h.shape[3], h.shape[4]))
        )
        counts = backend.like(elements, no)
        level = ops.mean(cov.diagonal_of(covariance), axis=-1) / counts
        noise = ops.where(no[:, None] > 0, num_streams * no[:, None], _RELATIVE_NOISE * level)
        # These limits only keep ratios within floating point.
        level = ops.where(level > 0, level, 1.0)
        return Tile(
            h, None, covariance, ops.minimum(ops.maximum(noise, 1e-6 * level), 1e12 * level), counts
        )

    def thinned(self) -> "Tile":
        """Keep `rough_elements` of each subband, evenly spread, for a rough score of rates."""
        count, most = self.h.shape[2], rough_elements(*self.h.shape[1:3])
        if count == most:
            return self
        kept = (2 * np.arange(most, dtype=np.int32) + 1) * count // (2 * most)
        return self._replace(h=ops.take(self.h, kept, axis=2))

    def wideband(self) -> "Tile":
        """Join all subbands, to score precoders that are the same on each."""
        batch, _, _, *antennas = self.h.shape
        return Tile(
            ops.reshape(self.h, (batch, 1, -1, *antennas)),
            None,
            ops.sum(self.covariance, axis=1, keepdims=True),
            ops.mean(self.noise, axis=1, keepdims=True),
            ops.sum(self.elements, keepdims=True),
        )

    def repeated(self, times: int) -> "Tile":
        """Put each channel this many times in a row."""
        each = (name for name, x in self._asdict().items() if x is not None and name != "elements")
        return self._replace(**{x: ops.repeat(getattr(self, x), times, axis=0) for x in each})


def rough_elements(num_subbands: int, elements: int) -> int:
    """Return on how many elements of a subband to try candidates. The best are scored on all."""
    return min(elements, max(_LEAST_ROUGH, _ROUGH_ELEMENTS // num_subbands))
