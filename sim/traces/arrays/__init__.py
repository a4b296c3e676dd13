"""CSI as named arrays, in NumPy's .npz, MATLAB's .mat and HDF5."""
