"""Numerical derivatives at one point."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints

STEP = 2e-4  # in scales: near the fourth root of the rounding error, as second differences want


def slopes(function: Callable[[Floats], Any], x: Floats, scale: Floats) -> Floats:
    """Central differences of a function with array values; the coordinate is the last axis."""
    steps = np.diag(scale * STEP / 20)
    return np.stack([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps], axis=-1)


def gradient_and_hessian(
    function: Callable[[Floats], float], x: Floats, value: float, scale: Floats, varied: Ints
) -> tuple[Floats, Floats]:
    """By the coordinates in `varied`. The gradient is of fourth order, since roots are judged by it."""
    h = scale * STEP
    step = np.diag(h)
    gradient, second = np.zeros(len(x)), np.zeros((len(x), len(x)))
    for i in varied:
        far_down, down, up, far_up = (function(x + times * step[i]) for times in (-2, -1, 1, 2))
        gradient[i] = (8 * (up - down) - (far_up - far_down)) / (12 * h[i])
        second[i, i] = up + down - 2 * value
    for i, j in combinations(varied, 2):
        both = function(x + step[i] + step[j]) + function(x - step[i] - step[j]) - 2 * value
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    return gradient, second / np.outer(h, h)


def natural_scale(function: Callable[[float], float], value: float, largest: float, units: int) -> float:
    """The change, up to `largest`, over which the curvature costs each unit about a half."""
    scale = largest
    for _ in range(6):
        h = scale / 1000
        bend = abs(function(h) + function(-h) - 2 * value) / h**2
        if not np.isfinite(bend):
            scale /= 100
        elif bend * scale**2 > 10 * units:
            scale = max(np.sqrt(units / bend), scale / 1000)
        else:
            break
    return scale
