"""Fits out of one database and into another."""
