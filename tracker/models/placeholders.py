"""Words that stand in a suggested command until the dataset and the fit have their numbers. Queries use them."""

DATA = "DATA"
FIT = "FIT"
