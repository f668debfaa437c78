"""The tail of a weighted sum of chi-squared variables, by Imhof's integral (Perera, section 3.7)."""

import numpy as np

from tracker.arrays import Floats

TAIL = 50  # a chi-squared variable exceeds this with probability 2e-12
ERROR = 1e-8
BLOCK = 64
MOST_BLOCKS = 4000


def tail_probability(weights: Floats, x: float) -> float:
    """P(sum of weights[j] * Z[j]^2 > x) for independent standard normals. Weights may be negative."""
    positive, negative = np.maximum(weights, 0), np.maximum(-weights, 0)
    highest, lowest = (
        sign * (side.sum() + TAIL * side.max()) for sign, side in ((1, positive), (-1, negative))
    )
    if not lowest < x < highest:
        return float(x <= lowest)
    # The midpoint rule errs only by the chance that the sum lies further than 4 pi / step from x.
    step = 4 * np.pi / max(highest - x, x - lowest)
    integral = 0.0
    for block in range(MOST_BLOCKS):
        u = (block * BLOCK + np.arange(BLOCK) + 0.5) * step
        scaled = u[:, None] * weights
        angle = (np.arctan(scaled).sum(axis=1) - x * u) / 2
        damping = np.exp(-np.log1p(scaled * scaled).sum(axis=1) / 4)
        integral += step * float((np.sin(angle) * damping / u).sum())
        if damping[-1] < ERROR:
            break
    return float(np.clip(0.5 + integral / np.pi, 0.0, 1.0))
