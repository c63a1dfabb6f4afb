"""The rates, confidence intervals, differences and warnings that are derived from raw counts."""
