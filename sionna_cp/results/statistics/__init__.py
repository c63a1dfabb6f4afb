"""What follows from a record: rates, intervals, differences and warnings."""
