"""A whole fit, from data to verdict, and the criteria that compare fits."""
