"""A whole fit, from data to verdict, and the words in which its verdict and its cautions are given."""
