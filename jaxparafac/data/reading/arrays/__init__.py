"""Files that store arrays as such: NumPy, MATLAB, R and NetCDF."""
