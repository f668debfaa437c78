"""A user's likelihood, made into a model that the search can use."""
