"""The derivatives of a log-likelihood, the coordinates in which solvers move, and the chain rule between them.

`params` are a model's own parameters, and `theta` are coordinates for the free ones. Both have a row per point.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.models.jets import Jets
from tracker.models.parameters import Parameters
from tracker.models.vocabulary import Domain


def jacobian_of(functions: Jets, points: int, parameters: int) -> Floats:
    """Collect the slopes of jets that have one value at each point, with axes (point, function, parameter)."""
    jacobian = np.zeros((points, len(functions), parameters))
    for row, function in enumerate(functions):
        for i, slope in function.first.items():
            jacobian[:, row, i : i + 1] = slope
    return jacobian


def others_of(weights: Floats) -> Floats:
    """Return, for each weight in a row, the sum of the others. It keeps its digits where that weight is nearly 1."""
    return weights @ (1 - np.eye(weights.shape[1]))


class Derivatives(NamedTuple):
    """A log-likelihood with its gradient and Hessian, each with a row per point.

    Weights are differentiated as if each were free.
    """

    value: Floats
    gradient: Floats
    hessian: Floats

    @classmethod
    def zeros(cls, points: int, parameters: int) -> Self:
        """Return all zeros, to which the terms of a sum can be added."""
        return cls(
            np.zeros(points), np.zeros((points, parameters)), np.zeros((points, parameters, parameters))
        )

    def chained(self, jacobian: Floats) -> "Derivatives":
        """Change variables by this Jacobian, leaving out the term that comes from the curvature of the change."""
        gradient = (self.gradient[:, None, :] @ jacobian)[:, 0]
        return Derivatives(self.value, gradient, jacobian.transpose(0, 2, 1) @ self.hessian @ jacobian)

    def composed(self, variables: Jets, parameters: int) -> "Derivatives":
        """Change variables in full, given the present variables as jets of so many parameters."""
        result = self.chained(jacobian_of(variables, len(self.value), parameters))
        for slope, variable in zip(self.gradient.T, variables, strict=True):
            for (i, j), bend in variable.second.items():
                result.hessian[:, i, j] += slope * np.ravel(bend)
                result.hessian[:, j, i] = result.hessian[:, i, j]
        return result

    def unlogged(self, params: Floats, logged: Mask) -> "Derivatives":
        """Turn derivatives by the logs of the parameters that `logged` marks into derivatives by the parameters."""
        slope = 1 / np.where(logged, params, 1.0)
        gradient = self.gradient * slope
        hessian = self.hessian * slope[:, :, None] * slope[:, None, :]
        each = np.arange(len(logged))
        hessian[:, each, each] -= gradient * slope * logged
        return Derivatives(self.value, gradient, hessian)


class Link(NamedTuple):
    """A link function between one parameter x and its coordinate t."""

    theta: Callable[[Floats], Floats]
    param: Callable[[Floats], Floats]
    slope: Callable[[Floats, Floats], Floats]  # x', from t and x
    bend: Callable[[Floats, Floats], Floats | float]  # x'' / x'


LOG = Link(np.log, np.exp, lambda t, x: x, lambda t, x: 1.0)
ROOT = Link(np.sqrt, np.square, lambda t, x: 2 * t, lambda t, x: 1 / t)
LOGIT = Link(
    lambda x: np.log(x / (1 - x)),
    lambda t: 1 / (1 + np.exp(-t)),
    lambda t, x: x * (1 - x),
    lambda t, x: 1 - 2 * x,
)


class _Simplex(NamedTuple):
    """The free weights of one mixture. Tied weights count as one, which is their total."""

    columns: Ints  # of those that follow no other
    places: Ints  # in theta, of all but the last
    mass: float
    sizes: Ints  # the number of weights that each column stands for

    def totals(self, params: Floats) -> Floats:
        return params[:, self.columns] * self.sizes


class Coordinates:
    """The free parameters themselves, as coordinates. Subclasses transform them.

    A mixture's last free weight has no coordinate, since it is what the others leave. Tied parameters
    share the coordinate of their leader. `kept` holds the column of
    each coordinate's parameter.
    """

    links: Mapping[Domain, Link] = {}

    def __init__(self, parameters: Parameters) -> None:
        mixtures = [
            (*np.unique(parameters.leader[weights.free], return_counts=True), weights.mass)
            for weights in parameters.weights
            if weights.free.size
        ]
        free = np.flatnonzero(~parameters.held & ~parameters.follows)
        self.kept = np.setdiff1d(free, [columns[-1] for columns, _, _ in mixtures])
        self._followers = [
            (column, parameters.leader[column]) for column in np.flatnonzero(parameters.follows)
        ]
        self._simplexes = [
            _Simplex(columns, np.searchsorted(self.kept, columns[:-1]), mass, sizes)
            for columns, sizes, mass in mixtures
        ]
        self.shares = np.flatnonzero(np.isin(self.kept, parameters.columns("weight")))  # the weights in theta
        self.each = np.arange(len(self.kept))
        self._fixed = np.array([parameters.fixed.get(name, 1.0) for name in parameters.names])
        columns = ((link, parameters.columns(domain)) for domain, link in self.links.items())
        self._linked = [(link, own, np.searchsorted(self.kept, own)) for link, own in columns if own.size]

    @classmethod
    @lru_cache(64)
    def of(cls, parameters: Parameters) -> Self:
        """Return the coordinates for these parameters, which are made once and then shared."""
        return cls(parameters)

    def theta(self, params: Floats) -> Floats:
        """Convert parameters to coordinates."""
        theta = params[:, self.kept]
        for link, columns, places in self._linked:
            theta[:, places] = link.theta(params[:, columns])
        for simplex in self._simplexes:
            theta[:, simplex.places] = self._shares(simplex.totals(params))
        return theta

    def params(self, theta: Floats) -> Floats:
        """Convert coordinates to parameters, with the fixed values put in."""
        params = np.empty((len(theta), len(self._fixed)))
        params[:] = self._fixed
        params[:, self.kept] = theta
        for link, columns, places in self._linked:
            params[:, columns] = link.param(theta.take(places, axis=1))
        for columns, places, mass, sizes in self._simplexes:
            params[:, columns] = self._weights(theta.take(places, axis=1), mass) / sizes
        for column, leader in self._followers:
            params[:, column] = params[:, leader]
        return params

    def jacobian(self, theta: Floats, params: Floats) -> Floats:
        """Return the derivatives of the parameters (rows) by the coordinates (columns), at each point."""
        jacobian = np.zeros((len(params), len(self._fixed), len(self.kept)))
        jacobian[:, self.kept, self.each] = 1.0
        for link, columns, places in self._linked:
            jacobian[:, columns, places] = link.slope(theta[:, places], params[:, columns])
        for simplex in self._simplexes:
            slopes = self._weight_slopes(simplex.totals(params), simplex.mass)
            jacobian[:, simplex.columns[:, None], simplex.places] = slopes / simplex.sizes[:, None]
        for column, leader in self._followers:
            jacobian[:, column] = jacobian[:, leader]
        return jacobian

    def pull(
        self, theta: Floats, params: Floats, natural: Derivatives, scales: Floats
    ) -> tuple[Derivatives, Floats]:
        """Convert derivatives by the parameters, and the parameters' scales, to these coordinates."""
        jacobian = self.jacobian(theta, params)
        pulled = natural.chained(jacobian)
        for link, columns, places in self._linked:
            bend = link.bend(theta[:, places], params[:, columns])
            pulled.hessian[:, places, places] += pulled.gradient[:, places] * bend
        for simplex in self._simplexes:
            self._add_weight_curvature(simplex, params, pulled)
        for column, leader in self._followers:
            scales = scales.copy()
            scales[:, leader] = np.minimum(scales[:, leader], scales[:, column])
        return pulled, scales[:, self.kept] / np.abs(jacobian[:, self.kept, self.each])

    def _shares(self, weights: Floats) -> Floats:
        return weights[:, :-1]

    def _weights(self, shares: Floats, mass: float) -> Floats:
        return np.column_stack([shares, mass - shares.sum(axis=1)])

    def _weight_slopes(self, weights: Floats, mass: float) -> Floats:
        return np.vstack([np.eye(weights.shape[1] - 1), -np.ones(weights.shape[1] - 1)])

    def _add_weight_curvature(self, simplex: _Simplex, params: Floats, pulled: Derivatives) -> None:
        """There is none: these weights are linear in the coordinates."""


class Unconstrained(Coordinates):
    """Logs, logits, and the logs of the weights' ratios to the last, so that no step can leave the domain."""

    links = {"positive": LOG, "unit": LOGIT}

    def _shares(self, weights: Floats) -> Floats:
        return np.log(weights[:, :-1] / weights[:, -1:])

    def _weights(self, shares: Floats, mass: float) -> Floats:
        odds = np.ones((len(shares), shares.shape[1] + 1))
        odds[:, :-1] = np.exp(shares)
        return odds * (mass / odds.sum(axis=1, keepdims=True))

    def _weight_slopes(self, weights: Floats, mass: float) -> Floats:
        slopes = -weights[:, :, None] * weights[:, None, :-1] / mass
        each = np.arange(weights.shape[1] - 1)
        slopes[:, each, each] = (weights * others_of(weights))[:, :-1] / mass
        return slopes

    def _add_weight_curvature(self, simplex: _Simplex, params: Floats, pulled: Derivatives) -> None:
        places = simplex.places
        gradient = pulled.gradient[:, places]
        cross = simplex.totals(params)[:, :-1, None] / simplex.mass * gradient[:, None, :]
        pulled.hessian[:, places[:, None], places] -= cross + cross.transpose(0, 2, 1)
        pulled.hessian[:, places, places] += gradient


class SquareRoots(Unconstrained):
    """Perera's transformed variables (section 2.5), with square roots in place of logs."""

    links = {"positive": ROOT, "unit": LOGIT}
