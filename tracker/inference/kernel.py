"""Eigenvalues of the covariance kernel of the empirical process with estimated parameters.

Perera, sections 3.5 and 5.2: rho(s, t) = min(s, t) - st - psi(s)' I^-1 psi(t), where psi(s) is the gradient
of the distribution function at its own s-quantile and I is the information in one observation.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.models.coordinates import Unconstrained
from tracker.models.model import Model

# Midpoints. The thesis's 100 points leave an error of 0.005 in a p-value near 0.1.
GRID = (np.arange(400) + 0.5) / 400
_CELLS = 1 / (1 + np.exp(-np.linspace(-20, 20, 4001)))


def psi(model: Model, params: Floats, s: Floats = GRID) -> Floats:
    return model.curves.cdf_gradient(params[None], model.curves.quantile(params[None], s)[0])[0]


def expected_inverse_information(model: Model, params: Floats) -> Floats:
    """The score at the s-quantile is psi'(s), so the information is the integral of its square."""
    coordinates = Unconstrained(model.parameters)
    jacobian = coordinates.jacobian(coordinates.theta(params[None]), params[None])[0]
    scores = np.diff(psi(model, params, _CELLS) @ jacobian, axis=0) / np.sqrt(np.diff(_CELLS))[:, None]
    size = np.linalg.norm(scores, axis=0)
    jacobian, scores = jacobian / size, scores / size
    return jacobian @ np.linalg.pinv(scores.T @ scores, rcond=1e-13, hermitian=True) @ jacobian.T


def eigenvalues(gradients: Floats, inverse_information: Floats, statistic: str = "cvm") -> Floats:
    """The eigenvalues, largest first, from psi on the grid. Observed information can give negative ones."""
    kernel = (
        np.minimum.outer(GRID, GRID) - np.outer(GRID, GRID) - gradients @ inverse_information @ gradients.T
    )
    if statistic == "ad":
        kernel /= np.sqrt(np.outer(GRID * (1 - GRID), GRID * (1 - GRID)))
    elif statistic == "watson":
        kernel -= kernel.mean(axis=0)
        kernel -= kernel.mean(axis=1, keepdims=True)
    return np.linalg.eigvalsh(kernel / len(GRID))[::-1]
