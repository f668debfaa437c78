"""Two Weibulls as a careful user would write them for a general optimizer."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def lean(theta: Floats, y: Floats) -> tuple[float, Floats]:
    """Minus the log-likelihood and its gradient, by log shape, log scale, logit, log shape, log scale."""
    shape1, shape2 = np.exp(theta[0]), np.exp(theta[3])
    weight = 1 / (1 + np.exp(-theta[2]))
    z1, z2 = shape1 * (y - theta[1]), shape2 * (y - theta[4])
    e1, e2 = np.exp(z1), np.exp(z2)
    f1, f2 = weight * shape1 * np.exp(z1 - e1), (1 - weight) * shape2 * np.exp(z2 - e2)
    total = f1 + f2 + 1e-300
    r1, r2 = f1 / total, f2 / total
    u1, u2, n1 = r1 * (1 - e1), r2 * (1 - e2), r1.sum()
    gradient = [
        n1 + u1 @ z1,
        -shape1 * u1.sum(),
        n1 - weight * len(y),
        len(y) - n1 + u2 @ z2,
        -shape2 * u2.sum(),
    ]
    return -np.log(total).sum(), -np.array(gradient)
