"""Confidence bounds, and what they can be put on."""
