"""The receiver of `link/receiver.py` again, compiled for a CPU by Numba."""
