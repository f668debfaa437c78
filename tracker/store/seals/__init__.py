"""Seals: a chain of digests over all that is stored for a fit. docs/audit.md says what they prove."""
