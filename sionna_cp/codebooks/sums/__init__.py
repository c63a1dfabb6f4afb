"""Sums of CP codewords over ports and subbands. See docs/sums.md for the definition.

The meaning of a report depends on every constant in this folder, so none may change.
"""
