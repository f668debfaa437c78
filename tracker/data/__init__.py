"""Observations, and the reading of users' files."""
