"""Storing results in a folder, reading earlier file formats, and resuming a stored run."""
