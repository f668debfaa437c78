"""Samples drawn from a model and observed as the data were."""
