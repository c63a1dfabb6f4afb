"""The order in which a run takes a file's draws, and which of them share a slot."""

import itertools
import math

import numpy as np

from sionna_cp.channels.source import about_pooling

_MIXED_SLOTS = 64


class Order:
    """Batches take draws from all over the set, as a point that stops early must not see only the
    start of a sorted one. Every draw is used once before any is used again.

    `groups` gives each draw's group: the receivers that the file has in one draw of its own. The
    users of a slot come from one group, if groups are large enough.
    """

    def __init__(self, groups: np.ndarray, users: int, seed: int) -> None:
        self._users, self._seed = users, seed
        _, self._starts, self._sizes = np.unique(groups, return_index=True, return_counts=True)
        largest = int(self._sizes.max())
        self.has_groups = 1 < users <= largest and len(self._sizes) > 1
        #: The slots that the groups up to each one fill.
        self._filled = np.cumsum(self._sizes // users)
        #: The draws after which it starts again.
        self.draws = int(self._filled[-1]) * users if self.has_groups else len(groups)
        # Steps of the golden ratio spread any run of slots evenly over the set.
        count = self.draws // users if self.has_groups else self.draws
        strides = itertools.count(max(1, round(0.618034 * count)))
        self._stride = next(stride for stride in strides if math.gcd(stride, count) == 1)

        self.caution: str | None = None
        if 1 < largest < users:
            self.caution = about_pooling("channel file", largest, users)
        elif self.has_groups and (short := np.count_nonzero(self._sizes < users)):
            self.caution = (
                f"{short:,} of the channel file's {len(self._sizes):,} draws have fewer than "
                f"users = {users} receivers, and are left out."
            )

    def __getitem__(self, place: int) -> int:
        """Return the number of the draw at a place. The users of a slot follow each other."""
        count, users = self.draws, self._users
        lap, place = divmod(place, count // users * users)
        if self.has_groups:
            slot = place // users * self._stride % (count // users)
            group = int(np.searchsorted(self._filled, slot, side="right"))
            rng = np.random.default_rng([self._seed, lap, group])
            member = (self._filled[group] - 1 - slot) * users + place % users
            return int(self._starts[group] + rng.permutation(self._sizes[group])[member])
        if users > 1:
            # Even steps would keep a slot's users apart in a sorted set, which flatters zero
            # forcing. They mix only within runs, so that the last draws stay spare for training.
            start = place - place % (_MIXED_SLOTS * users)
            size = min(_MIXED_SLOTS * users, count - start)
            rng = np.random.default_rng([self._seed, lap, start, count])
            place = start + int(rng.permutation(size)[place - start])
        return place * self._stride % count
