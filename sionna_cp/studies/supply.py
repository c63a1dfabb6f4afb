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
    """Draws batches from a source. Under the outer loop, a file's draws have only one use each."""

    def __init__(self, setup: Setup, source: ChannelSource) -> None:
        self._source, self._size = source, setup.draws
        self._users = setup.scenario.users
        #: The slots after which the source starts again, if it does.
        self.slots = source.draws and source.draws // self._users
        self._instants = instants(setup.scenario, source)
        self.trial_batches = range(
            _TRIAL_BATCH, _TRIAL_BATCH + math.ceil(_TRIAL_SLOTS / self._size)
        )
        self._trial_hashes: dict[int, np.ndarray] = {}
        #: What the user should know of a file's split, and the reasons to doubt it.
        self.description, self.cautions = "", list[str]()
        # Positions in the order in which the source gives its draws.
        self._for_trial = self._for_counts = np.arange(0)
        if setup.scenario.outer_loop and source.draws:
            self._split(source.draws)

    def _split(self, draws: int) -> None:
        wanted = len(self.trial_batches) * self._size
        kept = min(wanted, draws // 2)
        if not kept:
            self.cautions.append(
                "The channel file has one draw, so the outer loop finds its margin on the very "
                "channel that is counted. No base station could."
            )
            return
        # The trial starts where its batch's number falls, and the counted slots step over it.
        self._for_trial = (_TRIAL_BATCH * self._size % draws + np.arange(kept)) % draws
        self._for_counts = np.delete(np.arange(draws), self._for_trial)
        self.description = (
            f"The outer loop finds its margins on {kept:,} of the file's {draws:,} draws, and only "
            f"the other {draws - kept:,} are counted."
        )
        if kept < wanted:
            self.cautions.append(
                f"The channel file is small for outer_loop, which wants {2 * wanted:,} draws. "
                f"{self.description} The margins are less sure, and their intervals rough."
            )
        if (self._source.independent_draws(draws) or draws) < draws:
            self.cautions.append(
                "The channel file holds copies, so the outer loop may find its margins on channels "
                "that are also counted. Remove the copies."
            )

    def channels(self, batch: int) -> np.ndarray | None:
        """Return [draws, rx, ports, symbols, subcarriers], or None if the worker draws them."""
        if self._source.built_in:
            return None
        is_trial = batch in self.trial_batches
        if len(pool := self._for_trial if is_trial else self._for_counts):
            slots = batch % _TRIAL_BATCH * self._size + np.arange(self._size)
            h = self.at(pool[slots % len(pool)])
        else:
            h = np.asarray(self._source.draw(Request(self._size, self._instants, batch)))
        if is_trial:
            self._trial_hashes[batch] = repeats.hashes(h)
        return h

    def spare_places(self, slots: int) -> np.ndarray:
        """Return the positions of a file that these counted slots leave, the last ones first."""
        assert self.slots
        pool = self._for_counts if len(self._for_counts) else np.arange(self.slots * self._users)
        return pool[slots * self._users :][::-1]

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the draws at these positions of a file, as `channels` does."""
        requests = (Request(1, self._instants, place) for place in places.tolist())
        return np.concatenate([self._source.draw(request) for request in requests])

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
