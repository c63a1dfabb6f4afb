"""Scenarios, channels, and the Sionna transmit and receive chain."""
