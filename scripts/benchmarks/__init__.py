"""Benchmarks. Each reports ratios measured within one run, never a bare time alone."""
