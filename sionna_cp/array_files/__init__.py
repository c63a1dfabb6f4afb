"""Reads arrays from NumPy, HDF5 and MATLAB files, without ever unpickling."""
