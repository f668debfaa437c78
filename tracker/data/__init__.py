"""Observations, and stacks of them, behind one declared interface."""
