"""Which of the user's own channels a batch gets, in a trial or to be counted."""

import math

import numpy as np

from sionna_cp.channels import repeats
from sionna_cp.channels.source import ChannelSource
from sionna_cp.scenarios.setup import Setup

_TRIAL_SLOTS = 256
# Batches from this number on are never counted.
_TRIAL_BATCH = 1 << 31


class Supply:
    """Draws batches from a source. A trial that tunes the points has its own part of a file."""

    def __init__(self, setup: Setup, source: ChannelSource) -> None:
        self._source, self._size = source, setup.batch_size
        self._users = setup.stages.schedule.group
        #: The slots after which the source starts again, if it does.
        self.slots = source.draws and source.draws // self._users
        self.trial_batches = range(
            _TRIAL_BATCH, _TRIAL_BATCH + math.ceil(_TRIAL_SLOTS / self._size)
        )
        self._trial_hashes: dict[int, np.ndarray] = {}
        #: What the user should know of a file's split, and the reasons to doubt it.
        self.description, self.cautions = "", list[str]()
        # Slots, in the order in which the source gives them.
        self._for_trial = self._for_counts = np.arange(0)
        if self.slots and setup.scenario.outer_loop:
            self._split(self.slots, "outer_loop", "margins")
        elif self.slots and setup.scenario.tunes_regularization:
            self._split(self.slots, "regularization = best", "values")

    def _split(self, slots: int, option: str, found: str) -> None:
        wanted, users = len(self.trial_batches) * self._size, self._users
        kept = min(wanted, slots // 2)
        if not kept:
            self.cautions.append(
                f"The channel file fills only one slot, so {option} finds its {found} on the very "
                "channel that is counted. No base station could."
            )
            return
        # The trial starts where its batch's number falls, and the counted slots step over it.
        self._for_trial = (_TRIAL_BATCH * self._size % slots + np.arange(kept)) % slots
        self._for_counts = np.delete(np.arange(slots), self._for_trial)
        self.description = (
            f"{option} finds its {found} on {kept * users:,} of the file's {slots * users:,} "
            f"draws, and only the other {(slots - kept) * users:,} are counted."
        )
        if kept < wanted:
            self.cautions.append(
                f"The channel file is small for {option}, which wants {2 * wanted * users:,} "
                f"draws. {self.description} The {found} are less sure, and the intervals rough."
            )
        if self.has_copies:
            self.cautions.append(
                f"The channel file holds copies, so {option} may find its {found} on channels "
                "that are also counted. Remove the copies."
            )

    @property
    def has_copies(self) -> bool:
        """Whether some draws of a file are equal."""
        draws = self._source.draws or 0
        return (self._source.independent_draws(draws) or draws) < draws

    def channels(self, batch: int) -> np.ndarray | None:
        """Return [draws, rx, ports, symbols, subcarriers], or None if the worker draws them."""
        is_trial = batch in self.trial_batches
        if len(pool := self._for_trial if is_trial else self._for_counts):
            slots = batch % _TRIAL_BATCH * self._size + np.arange(self._size)
            h: np.ndarray | None = self.at(self._places(pool[slots % len(pool)]))
        else:
            h = self._source.draw(self._size * self._users, batch)
        if is_trial and h is not None:
            self._trial_hashes[batch] = repeats.hashes(h)
        return h

    def _places(self, slots: np.ndarray) -> np.ndarray:
        """Return the positions in a file of the users of these slots."""
        return (slots[:, None] * self._users + np.arange(self._users)).ravel()

    def spare_places(self, slots: int) -> np.ndarray:
        """Return the positions of a file that these counted slots leave, the last ones first."""
        assert self.slots
        pool = self._for_counts if len(self._for_counts) else np.arange(self.slots)
        return self._places(pool[slots:])[::-1]

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the draws at these positions of a file, as `channels` does."""
        return np.concatenate([np.asarray(self._source.draw(1, x)) for x in places.tolist()])

    def counted_draws(self, slots: int) -> float | None:
        """Return what the first counted `slots` are worth at most, if their draws can repeat."""
        draws = self._source.independent_draws(slots * self._users)
        if not draws or not self._source.draws or not len(self._for_counts):
            return draws and max(1.0, draws / self._users)
        return max(1.0, draws * len(self._for_counts) / self._source.draws)

    def trial_draws(self) -> float | None:
        """Return how many independent draws the last trial was worth, if its channels were seen."""
        seen = list(self._trial_hashes.values())
        return repeats.independent_draws(np.concatenate(seen)) if seen else None
