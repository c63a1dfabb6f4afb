"""What is asked for: options, schemes, scenario files and their checks. No TensorFlow."""
