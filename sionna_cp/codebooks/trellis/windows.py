"""The structure that all trellis codebooks share."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook


class SlidingWindowCodebook(Codebook):
    """A constant-envelope codebook in which each port's phase depends on a few bits of the report.

    The digits of the PMI are the report's bits. They enter a shift register that starts at zero,
    and `shares[i]` of them enter before port i reads it. `turns` [num_ant, 2^window] is each port's
    phase for each content of the register, whose last bit is the least significant. The shares of
    all ports but the first must differ by at most 1.
    """

    def __init__(self, shares: np.ndarray, turns: np.ndarray) -> None:
        self.shares, self.num_ant = shares, len(shares)
        self.radices, self.window = (2,) * int(shares.sum()), turns.shape[1].bit_length() - 1
        self.entries = np.exp(2j * np.pi * turns) / np.sqrt(self.num_ant)

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        # The positions of each port's bits in the report, [num_ant, window].
        places = np.cumsum(self.shares)[:, None] + np.arange(-self.window, 0)
        weights = (places >= 0) * 2 ** np.arange(self.window)[::-1]
        bits = ops.take(pmi, backend.like(places.clip(0), pmi), axis=-1)
        windows = ops.sum(bits * backend.like(weights, pmi), axis=-1)
        table = backend.as_tensor(self.entries.reshape(-1, 1), backend.COMPLEX[precision])
        starts = backend.like(np.arange(self.num_ant) << self.window, windows)
        return ops.take(table, windows + starts, axis=0)

    def pmi_of(self, windows: Tensor) -> Tensor:
        """Map the register's contents at each port [..., num_ant] to the PMI [..., num_digits]."""
        ports = np.repeat(np.arange(self.num_ant), self.shares)
        weights = 2 ** (np.cumsum(self.shares)[ports] - 1 - np.arange(self.num_digits))
        own = ops.take(windows, backend.like(ports, windows), axis=-1)
        return own // backend.like(weights, windows) % 2
