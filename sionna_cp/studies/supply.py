"""Assigns the user's own channels to batches, which are either counted or trials for tuning."""

import math

import numpy as np

from sionna_cp.channels import repeats
from sionna_cp.channels.source import ChannelSource, Given
from sionna_cp.scenarios.setup import Setup

_TRIAL_SLOTS = 256
# Trial batches are numbered from here, so they never coincide with counted ones.
_TRIAL_BATCH = 1 << 31


class Supply:
    """Draws batches from a source. Part of a file is held out for the trials that tune points."""

    def __init__(self, setup: Setup, source: ChannelSource) -> None:
        self._source, self._size = source, setup.batch_size
        self._users = setup.stages.schedule.group
        #: The number of slots after which the source repeats, or None if it has no fixed size.
        self.slots = source.draws and source.draws // self._users
        self.trial_batches = range(
            _TRIAL_BATCH, _TRIAL_BATCH + math.ceil(_TRIAL_SLOTS / self._size)
        )
        self._trial_hashes: dict[int, np.ndarray] = {}
        #: A note on how a file was split, and the warnings about that split.
        self.description, self.cautions = "", list[str]()
        # The slot indices of the two parts, in the order in which the source gives its draws.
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
                f"The channel file fills only one slot, so {option} finds its {found} on the same "
                "channel that is counted, which no base station could do. Use a larger file."
            )
            return
        # The trial part starts at its batch number modulo the file's size. The counted slots skip
        # it.
        self._for_trial = (_TRIAL_BATCH * self._size % slots + np.arange(kept)) % slots
        self._for_counts = np.delete(np.arange(slots), self._for_trial)
        self.description = (
            f"{option} finds its {found} on {kept * users:,} of the file's {slots * users:,} "
            f"draws, and only the other {(slots - kept) * users:,} are counted."
        )
        if kept < wanted:
            self.cautions.append(
                f"The channel file is small for {option}, which needs {2 * wanted * users:,} "
                f"draws. {self.description} The {found} are therefore less accurate, and the "
                "confidence intervals are approximate."
            )
        if self.has_copies:
            self.cautions.append(
                f"The channel file holds copies, so {option} may find its {found} on channels "
                "that are also counted. Remove the copies."
            )

    @property
    def has_copies(self) -> bool:
        """Whether a file holds duplicate draws."""
        draws = self._source.draws or 0
        return (self._source.independent_draws(draws) or draws) < draws

    def channels(self, batch: int) -> Given | None:
        """Return the draws of a batch, or None if the worker draws them."""
        is_trial = batch in self.trial_batches
        if len(pool := self._for_trial if is_trial else self._for_counts):
            slots = batch % _TRIAL_BATCH * self._size + np.arange(self._size)
            given: Given | None = self.at(self._draw_indices(pool[slots % len(pool)]))
        else:
            given = self._source.draw(self._size * self._users, batch)
        if is_trial and given is not None:
            self._trial_hashes[batch] = repeats.hashes(given.h)
        return given

    def _draw_indices(self, slots: np.ndarray) -> np.ndarray:
        """Return the file's draw indices for all users of these slots."""
        return (slots[:, None] * self._users + np.arange(self._users)).ravel()

    def unused_indices(self, slots: int) -> np.ndarray:
        """Return the draw indices that neither the trial nor a run of `slots` uses, last first."""
        assert self.slots
        pool = self._for_counts if len(self._for_counts) else np.arange(self.slots)
        return self._draw_indices(pool[slots:])[::-1]

    def at(self, indices: np.ndarray) -> Given:
        """Return the file's draws at these indices."""
        parts = (self._source.draw(1, x) for x in indices.tolist())
        return Given.joined([part for part in parts if part])

    def counted_draws(self, slots: int) -> float | None:
        """Return an upper bound on the effective sample size of the first `slots` counted slots.

        It is None unless the source's draws can repeat.
        """
        draws = self._source.independent_draws(slots * self._users)
        if not draws or not self._source.draws or not len(self._for_counts):
            return draws and max(1.0, draws / self._users)
        return max(1.0, draws * len(self._for_counts) / self._source.draws)

    def trial_draws(self) -> float | None:
        """Return the effective sample size of the last trial, or None for a built-in channel."""
        seen = list(self._trial_hashes.values())
        return repeats.independent_draws(np.concatenate(seen)) if seen else None
