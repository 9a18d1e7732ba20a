"""Named arrays from NumPy's, MATLAB's and HDF5 files."""
