"""Keras layers on Sionna's resource grid."""
