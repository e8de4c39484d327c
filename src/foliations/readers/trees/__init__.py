"""Files that hold nested variables: MAT, HDF5 and NumPy."""
