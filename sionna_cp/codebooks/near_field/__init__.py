"""Codebooks of beams that focus on a point near a linear array."""
