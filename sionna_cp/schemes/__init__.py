"""The feedback schemes, behind one interface. Importing them does not load TensorFlow."""
