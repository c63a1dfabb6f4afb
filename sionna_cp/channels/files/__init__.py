"""Channels from the user's files."""
