"""Seals: a chain of digests over all that is stored for a fit. docs/audit.md gives the format."""
