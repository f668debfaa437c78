"""The covariance kernel of the empirical process with estimated parameters, and the p-values that it gives.

Perera, sections 3.5 and 5.2: rho(s, t) = min(s, t) - st - psi(s)' I^-1 psi(t), where psi(s) is the gradient
of the distribution function at its own s-quantile and I is the information in one observation.
"""

from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from tracker.arrays import Floats
from tracker.inference.testing.imhof import tail_probability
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


def _weighed(columns: Floats, statistic: str) -> Floats:
    """Functions on the grid, as the statistic sees them."""
    if statistic == "ad":
        return columns / np.sqrt(GRID * (1 - GRID))[:, None]
    return columns - columns.mean(axis=0) if statistic == "watson" else columns


@cache
def _bridge(statistic: str) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors with nothing estimated."""
    kernel = np.minimum.outer(GRID, GRID) - np.outer(GRID, GRID)
    with threadpool_limits(1):  # threads change the last bits, and any caller may be the first
        return np.linalg.eigh(_weighed(_weighed(kernel, statistic).T, statistic) / len(GRID))


def on_eigenvectors(gradients: Floats, inverse_information: Floats, statistic: str) -> tuple[Floats, Floats]:
    """The kernel, from psi on the grid, as the Brownian bridge's eigenvalues and the W whose W W' they lose."""
    weights, vectors = _bridge(statistic)
    basis, triangle = np.linalg.qr(vectors.T @ _weighed(gradients, statistic))  # which cancels the units
    values, turn = np.linalg.eigh(triangle @ inverse_information @ triangle.T / len(GRID))
    return weights, basis @ turn * np.sqrt(np.maximum(values, 0.0))


def p_value(gradients: Floats, inverse_information: Floats, statistic: str, value: float) -> float:
    weights, less = on_eigenvectors(gradients, inverse_information, statistic)
    return tail_probability(weights, value, less)
