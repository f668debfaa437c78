"""What follows from a root: tests of fit and confidence bounds."""
