"""Coordinates for a model's free parameters, and the chain rule into them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.models.protocol import Derivatives, Domain, Model


class Link(NamedTuple):
    """One coordinate t for one parameter x."""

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


class Coordinates:
    """The free parameters themselves. The last free weight is left out: it is what the others leave."""

    links: Mapping[Domain, Link] = {}

    def __init__(self, model: Model) -> None:
        self.weights = model.columns("weight")
        self.mass = model.free_weight
        self.kept = np.setdiff1d(np.flatnonzero(~model.held), self.weights[-1:])
        self.shares = np.searchsorted(self.kept, self.weights[:-1])  # where the weights stand in theta
        self.each = np.arange(len(self.kept))
        self._fixed = np.array([model.fixed.get(name, 1.0) for name in model.parameters])
        columns = ((link, model.columns(domain)) for domain, link in self.links.items())
        self._linked = [(link, own, np.searchsorted(self.kept, own)) for link, own in columns if own.size]

    def theta(self, params: Floats) -> Floats:
        theta = params[:, self.kept]
        for link, columns, places in self._linked:
            theta[:, places] = link.theta(params[:, columns])
        if self.shares.size:
            theta[:, self.shares] = self._shares(params[:, self.weights])
        return theta

    def params(self, theta: Floats) -> Floats:
        params = np.empty((len(theta), len(self._fixed)))
        params[:] = self._fixed
        params[:, self.kept] = theta
        for link, columns, places in self._linked:
            params[:, columns] = link.param(theta[:, places])
        if self.weights.size:
            params[:, self.weights] = self._weights(theta[:, self.shares])
        return params

    def jacobian(self, theta: Floats, params: Floats) -> Floats:
        """Derivatives of the parameters (rows) by the coordinates (columns), at each point."""
        jacobian = np.zeros((len(params), len(self._fixed), len(self.kept)))
        jacobian[:, self.kept, self.each] = 1.0
        for link, columns, places in self._linked:
            jacobian[:, columns, places] = link.slope(theta[:, places], params[:, columns])
        if self.shares.size:
            jacobian[:, self.weights[:, None], self.shares] = self._weight_slopes(params[:, self.weights])
        return jacobian

    def pull(
        self, theta: Floats, params: Floats, natural: Derivatives, scales: Floats
    ) -> tuple[Derivatives, Floats]:
        """The derivatives and the model's scales, in these coordinates."""
        jacobian = self.jacobian(theta, params)
        pulled = natural.chained(jacobian)
        for link, columns, places in self._linked:
            bend = link.bend(theta[:, places], params[:, columns])
            pulled.hessian[:, places, places] += pulled.gradient[:, places] * bend
        if self.shares.size:
            self._add_weight_curvature(params, pulled)
        return pulled, scales[:, self.kept] / np.abs(jacobian[:, self.kept, self.each])

    def _shares(self, weights: Floats) -> Floats:
        return weights[:, :-1]

    def _weights(self, shares: Floats) -> Floats:
        return np.column_stack([shares, self.mass - shares.sum(axis=1)])

    def _weight_slopes(self, weights: Floats) -> Floats:
        return np.vstack([np.eye(len(self.shares)), -np.ones(len(self.shares))])

    def _add_weight_curvature(self, params: Floats, pulled: Derivatives) -> None:
        """There is none: these weights are linear in the coordinates."""


class Unconstrained(Coordinates):
    """Logs, logits, and the logs of the weights' ratios to the last, so that no step can leave the domain."""

    links = {"positive": LOG, "unit": LOGIT}

    def _shares(self, weights: Floats) -> Floats:
        return np.log(weights[:, :-1] / weights[:, -1:])

    def _weights(self, shares: Floats) -> Floats:
        odds = np.ones((len(shares), len(self.weights)))
        odds[:, :-1] = np.exp(shares)
        return odds * (self.mass / odds.sum(axis=1, keepdims=True))

    def _weight_slopes(self, weights: Floats) -> Floats:
        return weights[:, :, None] * (np.eye(len(self.weights))[:, :-1] - weights[:, None, :-1] / self.mass)

    def _add_weight_curvature(self, params: Floats, pulled: Derivatives) -> None:
        gradient = pulled.gradient[:, self.shares]
        cross = params[:, self.weights[:-1], None] / self.mass * gradient[:, None, :]
        pulled.hessian[:, self.shares[:, None], self.shares] -= cross + cross.transpose(0, 2, 1)
        pulled.hessian[:, self.shares, self.shares] += gradient


class SquareRoots(Unconstrained):
    """Perera's transformed variables (section 2.5)."""

    links = {"positive": ROOT, "unit": LOGIT}
