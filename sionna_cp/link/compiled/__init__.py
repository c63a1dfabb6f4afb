"""A faster CPU implementation of the receiver in `link/receiver.py`, compiled with Numba."""
