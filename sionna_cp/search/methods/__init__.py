"""The search methods. Those for trees, sums and 5G's codebooks have their own folders."""
