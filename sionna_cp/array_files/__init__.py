"""Arrays in NumPy, HDF5 and MATLAB files, never through pickle."""
