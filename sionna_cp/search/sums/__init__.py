"""The search for a sum of CP codewords."""
