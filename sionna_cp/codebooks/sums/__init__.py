"""Sums of CP codewords over ports and subbands. docs/sums.md explains.

What a report means rests on every constant in this folder, so none may change.
"""
