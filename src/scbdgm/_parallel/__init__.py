"""The machine: threads, Dask, progress and memory limits."""
