"""The ways to propose reports. The tree search and 5G's have folders of their own."""
