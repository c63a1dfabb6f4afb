"""Sweeps, the paper's figures, stored results and plots."""
