"""The reproduction of the paper's results, shown beside the published values."""
