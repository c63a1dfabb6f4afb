"""The raw counts of a run, and their statistics, files, tables and plots. No TensorFlow loads."""
