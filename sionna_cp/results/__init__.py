"""Counts, intervals, stored files, tables and plots. No TensorFlow."""
