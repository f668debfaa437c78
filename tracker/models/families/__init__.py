"""Distributions, a file each."""
