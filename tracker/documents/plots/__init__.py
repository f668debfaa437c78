"""Plots of a fit or a batch, drawn with Matplotlib."""
