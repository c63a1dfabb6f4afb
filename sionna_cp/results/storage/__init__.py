"""A record in a folder: its formats, and going on from it."""
