"""Eigenvalues of the covariance kernel of the empirical process with estimated parameters.

Perera, sections 3.5 and 5.2: rho(s, t) = min(s, t) - st - psi(s)' I^-1 psi(t), where psi(s) is the gradient
of the distribution function at its own s-quantile and I is the information in one observation.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.models.protocol import Model

# Midpoints. The thesis's 100 points leave an error of 0.005 in a p-value near 0.1.
GRID = (np.arange(400) + 0.5) / 400


def eigenvalues(model: Model, params: Floats, inverse_information: Floats) -> Floats:
    """Largest first. With observed information some can be negative, and they count."""
    psi = model.cdf_gradient(params[None], model.quantile(params[None], GRID)[0])[0]
    kernel = np.minimum.outer(GRID, GRID) - np.outer(GRID, GRID) - psi @ inverse_information @ psi.T
    return np.linalg.eigvalsh(kernel / len(GRID))[::-1]
