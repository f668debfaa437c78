"""A log-likelihood at many points, with its gradient and Hessian."""

from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.models.jets import Jets


def jacobian_of(functions: Jets, points: int, parameters: int) -> Floats:
    """With axes (point, function, parameter), for functions that have one value at each point."""
    jacobian = np.zeros((points, len(functions), parameters))
    for row, function in enumerate(functions):
        for i, slope in function.first.items():
            jacobian[:, row, i : i + 1] = slope
    return jacobian


class Derivatives(NamedTuple):
    """Each has a row per point. Weights are differentiated as if each were free."""

    value: Floats
    gradient: Floats
    hessian: Floats

    @classmethod
    def zeros(cls, points: int, parameters: int) -> Self:
        return cls(
            np.zeros(points), np.zeros((points, parameters)), np.zeros((points, parameters, parameters))
        )

    def chained(self, jacobian: Floats) -> "Derivatives":
        """By other variables, without the term that comes from their curvature."""
        gradient = (self.gradient[:, None, :] @ jacobian)[:, 0]
        return Derivatives(self.value, gradient, jacobian.transpose(0, 2, 1) @ self.hessian @ jacobian)

    def composed(self, variables: Jets, parameters: int) -> "Derivatives":
        """By the parameters of which the present variables are these functions."""
        result = self.chained(jacobian_of(variables, len(self.value), parameters))
        for slope, variable in zip(self.gradient.T, variables, strict=True):
            for (i, j), bend in variable.second.items():
                result.hessian[:, i, j] += slope * np.ravel(bend)
                result.hessian[:, j, i] = result.hessian[:, i, j]
        return result

    def unlogged(self, params: Floats, logged: Mask) -> "Derivatives":
        """By the parameters, from derivatives by the logs of those marked."""
        slope = 1 / np.where(logged, params, 1.0)
        gradient = self.gradient * slope
        hessian = self.hessian * slope[:, :, None] * slope[:, None, :]
        each = np.arange(len(logged))
        hessian[:, each, each] -= gradient * slope * logged
        return Derivatives(self.value, gradient, hessian)
