"""The sizes of NR's resource grid, and the mapping of subcarriers to subbands."""

import math
from typing import Any, NamedTuple

import numpy as np

BLOCK = 12
SYMBOLS = 14
PILOT_SYMBOLS = (2, 11)
MAX_SLOT_ELEMENTS = 1 << 26
DEFAULT_BLOCKS = 6


def subband_sizes(blocks: int) -> tuple[int, ...]:
    """Return NR's subband sizes, in resource blocks, for a band of `blocks` resource blocks."""
    return () if blocks < 24 else (4, 8) if blocks <= 72 else (8, 16) if blocks <= 144 else (16, 32)


def sounded_subcarriers(subcarriers: int, density: int) -> list[int]:
    """Return the subcarriers that carry the CSI-RS: `density` evenly spaced ones in each block."""
    found = []
    for start in range(0, subcarriers, BLOCK):
        width = min(BLOCK, subcarriers - start)
        count = math.ceil(width * density / BLOCK)
        found += [start + (2 * i + 1) * width // (2 * count) for i in range(count)]
    return found


def interval_of(instant: Any, instants: int, intervals: int) -> Any:
    """Return the interval of an `instant` in `range(instants)`, which `intervals` share evenly."""
    return instant * intervals // instants


class Subbands(NamedTuple):
    """A band divided into subbands of `width` subcarriers, of which the last may be shorter."""

    subcarriers: int
    width: int

    @property
    def number(self) -> int:
        return math.ceil(self.subcarriers / self.width)

    @property
    def of_subcarrier(self) -> np.ndarray:
        """Each subcarrier's subband, [subcarriers]."""
        return np.arange(self.subcarriers) // self.width

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.of_subcarrier).tolist())

    def split(self, parts: int) -> "Subbands":
        """Divide each subband into `parts`, for a codebook with several precoders per subband."""
        if self.width % parts:
            raise ValueError(
                f"subband_size must be a multiple of the codebook's {parts} precoders per "
                f"subband, got {self.width}."
            )
        return self._replace(width=self.width // parts)

    def split_for(self, precoders: int) -> "Subbands":
        """Return the `split` of this band that has `precoders` parts in total."""
        splits = (self.split(parts) for parts in range(1, self.width + 1) if not self.width % parts)
        return next(split for split in splits if split.number == precoders)

    def spread(self, w: np.ndarray) -> np.ndarray:
        """Map precoders [..., subbands or parts of subbands] to [..., subcarriers]."""
        return w[..., self.split_for(w.shape[-1]).of_subcarrier]

    def shares(self, precoders: int) -> np.ndarray:
        """Return the fraction of the band that each precoder covers, [precoders]."""
        return np.array(self.split_for(precoders).sizes) / self.subcarriers
