"""The tree search of CP and PSK codebooks. docs/search.md derives it."""
