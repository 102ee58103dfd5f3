"""The dataset `arrays`: users' own PPG in NumPy, MATLAB, HDF5 or Parquet files, or in memory."""
