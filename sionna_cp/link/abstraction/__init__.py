"""The physical-layer (PHY) abstraction, which predicts block errors without decoding."""
