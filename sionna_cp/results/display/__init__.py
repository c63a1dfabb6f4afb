"""The tables and plots that show a study's results."""
