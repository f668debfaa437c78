"""Plans, the Dask cluster, and the coordinator that joins them to the store."""
