"""The PHY abstraction: block errors without decoding."""
