"""Detects repeated draws, which would make the confidence intervals over slots too narrow."""

import numpy as np


def hashes(h: np.ndarray) -> np.ndarray:
    """Hash complex draws [count, ...] to integers [count]. An all-zero draw has the hash 0."""
    words = np.ascontiguousarray(h + 0).reshape(len(h), -1).view(np.uint32).astype(np.uint64)
    return np.asarray(words @ np.random.RandomState(0).randint(0, 2**63, words.shape[1], np.uint64))


def independent_draws(seen: np.ndarray) -> float:
    """Return Kish's effective sample size of the draws with these hashes."""
    # Users without any path all have an all-zero channel, but are still independent users.
    counts = np.unique(seen[seen != 0], return_counts=True)[1].astype(float)
    return float(len(seen) ** 2 / (counts @ counts + np.count_nonzero(seen == 0)))
