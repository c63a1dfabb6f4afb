"""Which of the user's own channels a batch gets, in the outer loop's trial or to be counted."""

import math

import numpy as np

from sionna_cp.channels import repeats
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import instants
from sionna_cp.scenarios.setup import Setup

_TRIAL_SLOTS = 256
# Batches from this number on are never counted.
_TRIAL_BATCH = 1 << 31


class Supply:
    """Draws batches from a source."""

    def __init__(self, setup: Setup, source: ChannelSource) -> None:
        self._source, self._size = source, setup.batch_size
        self._instants = instants(setup.scenario, source)
        self.trial_batches = range(
            _TRIAL_BATCH, _TRIAL_BATCH + math.ceil(_TRIAL_SLOTS / self._size)
        )
        self._trial_hashes: dict[int, np.ndarray] = {}

    def channels(self, batch: int) -> np.ndarray | None:
        """Return [batch, rx, ports, symbols, subcarriers], or None if the worker draws them."""
        if self._source.built_in:
            return None
        h = np.asarray(self._source.draw(Request(self._size, self._instants, batch)))
        if batch in self.trial_batches:
            self._trial_hashes[batch] = repeats.hashes(h)
        return h

    def trial_draws(self) -> float | None:
        """Return how many independent draws the last trial was worth, if its channels were seen."""
        seen = list(self._trial_hashes.values())
        return repeats.independent_draws(np.concatenate(seen)) if seen else None
