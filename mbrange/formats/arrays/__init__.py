"""Named arrays: HDF5, MAT, NPZ, and the project's own store."""
