"""Where the channels come from, and when they are measured and used."""
