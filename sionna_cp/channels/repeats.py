"""Noticing that draws repeat, which makes intervals over slots too narrow."""

import numpy as np


def hashes(h: np.ndarray) -> np.ndarray:
    """Map complex draws [count, ...] to integers [count] that only equal draws share."""
    words = np.ascontiguousarray(h + 0).reshape(len(h), -1).view(np.uint32).astype(np.uint64)
    return np.asarray(words @ np.random.RandomState(0).randint(0, 2**63, words.shape[1], np.uint64))


def independent_draws(seen: np.ndarray) -> float:
    """Return how many independent draws give a mean as sure as those with these hashes (Kish)."""
    # Users that no path reaches all have the same channel, and still are different users.
    counts = np.unique(seen[seen != 0], return_counts=True)[1].astype(float)
    return float(len(seen) ** 2 / (counts @ counts + np.count_nonzero(seen == 0)))
