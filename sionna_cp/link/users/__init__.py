"""Several users in one slot: who is served, with which beams, and what each receives."""
