"""Checks of what is stored: against its own data, and against a second run."""
