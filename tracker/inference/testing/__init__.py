"""Tests of fit, of the number of components, and of whether groups differ."""
