"""The paper's figures, computed again."""
