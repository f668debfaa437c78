"""Checks of what is stored: against its seals, its own data, a second run, and other fits and batches."""
