"""The ways to feed back a precoder, behind one interface. Importing these loads no TensorFlow."""
