"""The order in which a run takes a file's draws, and which of them share a slot."""

import itertools
import math

import numpy as np

from sionna_cp.channels.source import pooling_caution

_SHUFFLED_SLOTS = 64


class Order:
    """Maps positions in a run to the draws of a file.

    Each batch takes draws from all over the set, because a point that stops early must not see only
    the start of a sorted set. Every draw is used once before any is used again.

    `groups` gives each draw's group, which is the receivers that the file stores in one of its
    draws. The users of a slot come from one group, if the groups are large enough.
    """

    def __init__(self, groups: np.ndarray, users: int, seed: int) -> None:
        self._users, self._seed = users, seed
        _, self._starts, self._sizes = np.unique(groups, return_index=True, return_counts=True)
        largest = int(self._sizes.max())
        self.has_groups = 1 < users <= largest and len(self._sizes) > 1
        #: The cumulative number of slots that the groups fill.
        self._filled = np.cumsum(self._sizes // users)
        #: The number of draws after which the order repeats.
        self.draws = int(self._filled[-1]) * users if self.has_groups else len(groups)
        # A golden-ratio stride spreads any run of consecutive slots evenly over the set.
        count = self.draws // users if self.has_groups else self.draws
        strides = itertools.count(max(1, round(0.618034 * count)))
        self._stride = next(stride for stride in strides if math.gcd(stride, count) == 1)

        self.caution: str | None = None
        if 1 < largest < users:
            self.caution = pooling_caution("channel file", largest, users)
        elif self.has_groups and (short := np.count_nonzero(self._sizes < users)):
            self.caution = (
                f"{short:,} of the channel file's {len(self._sizes):,} draws have fewer than "
                f"users = {users} receivers, and are left out."
            )

    def __getitem__(self, position: int) -> int:
        """Return the index of the draw at a position. The users of a slot are consecutive."""
        count, users = self.draws, self._users
        epoch, position = divmod(position, count // users * users)
        if self.has_groups:
            slot = position // users * self._stride % (count // users)
            group = int(np.searchsorted(self._filled, slot, side="right"))
            rng = np.random.default_rng([self._seed, epoch, group])
            member = (self._filled[group] - 1 - slot) * users + position % users
            return int(self._starts[group] + rng.permutation(self._sizes[group])[member])
        if users > 1:
            # In a sorted set, a fixed stride would keep a slot's users far apart, which favours
            # zero forcing. So the draws are shuffled, but only within short runs, which leaves the
            # last draws unused for training.
            start = position - position % (_SHUFFLED_SLOTS * users)
            size = min(_SHUFFLED_SLOTS * users, count - start)
            rng = np.random.default_rng([self._seed, epoch, start, count])
            position = start + int(rng.permutation(size)[position - start])
        return position * self._stride % count
