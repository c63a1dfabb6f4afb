"""The paper's bounds and distances, and its rule for matching the numbers of feedback bits."""
