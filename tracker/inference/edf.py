"""Statistics of the empirical distribution function (Perera, section 3.6)."""

import numpy as np

from tracker.arrays import Floats, Ints


def cramer_von_mises(z: Floats, count: Ints) -> float:
    """W^2, from the fitted distribution function at the distinct values, in order, and their counts."""
    weight = count.astype(float)
    n = weight.sum()
    # The units tied at a value have ranks spread evenly about their middle one.
    middle = (np.cumsum(weight) - weight / 2) / n
    return float(weight @ ((z - middle) ** 2 + (weight**2 - 1) / (12 * n * n)) + 1 / (12 * n))
