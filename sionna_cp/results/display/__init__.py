"""A record as tables and plots."""
