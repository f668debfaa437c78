"""Families, the structures that compose them, one likelihood, and what a search needs to know of each."""
