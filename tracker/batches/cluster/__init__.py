"""Dask: where work runs, and watching it there."""
