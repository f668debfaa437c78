"""What a stored fit says when it is asked: predictions, forecasts, distributions, its groups and its lineage."""
