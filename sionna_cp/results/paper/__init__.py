"""Our points beside the paper's."""
