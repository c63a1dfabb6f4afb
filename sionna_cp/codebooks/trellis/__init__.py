"""Codebooks that a Viterbi search covers in time that is linear in the ports."""
