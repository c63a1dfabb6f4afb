"""The paper's bounds, distances and budgets."""
