"""Channel sources, and the time instants at which channels are measured and carry data."""
