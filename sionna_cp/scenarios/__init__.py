"""The options of a study, their checks, and scenario files. Nothing here loads TensorFlow."""
