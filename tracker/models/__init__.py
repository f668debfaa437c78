"""Likelihoods: one protocol, and a file per family."""
