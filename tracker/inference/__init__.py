"""What follows from a fit: tests, confidence bounds and forecasts, and the resampling that they need."""
