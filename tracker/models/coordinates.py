"""Coordinates for a model's free parameters, and the chain rule into them."""

import numpy as np

from tracker.arrays import Floats
from tracker.models.protocol import Derivatives, Model


class Coordinates:
    """The parameters themselves. The last weight is left out: it is what the others leave."""

    def __init__(self, model: Model) -> None:
        self.size = len(model.parameters)
        self.weights = model.columns("weight")
        self.kept = np.setdiff1d(np.arange(self.size), self.weights[-1:])
        self.shares = np.searchsorted(self.kept, self.weights[:-1])  # where the weights stand in theta
        self.positive = np.searchsorted(self.kept, model.columns("positive"))
        self.each = np.arange(len(self.kept))

    def theta(self, params: Floats) -> Floats:
        return params[:, self.kept]

    def params(self, theta: Floats) -> Floats:
        params = np.empty((len(theta), self.size))
        params[:, self.kept] = theta
        params[:, self.weights[-1:]] = 1 - theta[:, self.shares].sum(axis=1, keepdims=True)
        return params

    def jacobian(self, params: Floats) -> Floats:
        """Derivatives of the parameters (rows) by the coordinates (columns), at each point."""
        jacobian = np.zeros((len(params), self.size, len(self.kept)))
        jacobian[:, self.kept, self.each] = 1.0
        jacobian[:, self.weights[-1:, None], self.shares] = -1.0
        return jacobian

    def _add_curvature(self, params: Floats, gradient: Floats, hessian: Floats) -> None:
        """Add the part of the Hessian that comes from the bending of the coordinates."""

    def pull(self, params: Floats, natural: Derivatives, scales: Floats) -> tuple[Derivatives, Floats]:
        """The derivatives and the model's scales, in these coordinates."""
        jacobian = self.jacobian(params)
        gradient = (natural.gradient[:, None, :] @ jacobian)[:, 0]
        hessian = jacobian.transpose(0, 2, 1) @ natural.hessian @ jacobian
        self._add_curvature(params, gradient, hessian)
        scale = scales[:, self.kept] / np.abs(jacobian[:, self.kept, self.each])
        return Derivatives(natural.value, gradient, hessian), scale


class Unconstrained(Coordinates):
    """Logs of positive parameters and of the weights' ratios to the last, so that no step can leave."""

    def theta(self, params: Floats) -> Floats:
        theta = params[:, self.kept]
        theta[:, self.positive] = np.log(theta[:, self.positive])
        theta[:, self.shares] = np.log(theta[:, self.shares] / params[:, self.weights[-1:]])
        return theta

    def params(self, theta: Floats) -> Floats:
        params = np.ones((len(theta), self.size))
        params[:, self.kept] = theta
        params[:, self.kept[self.positive]] = np.exp(theta[:, self.positive])
        params[:, self.weights[:-1]] = np.exp(theta[:, self.shares])
        odds = params[:, self.weights]
        params[:, self.weights] = odds / odds.sum(axis=1, keepdims=True)
        return params

    def jacobian(self, params: Floats) -> Floats:
        jacobian = np.zeros((len(params), self.size, len(self.kept)))
        jacobian[:, self.kept, self.each] = 1.0
        logged = self.kept[self.positive]
        jacobian[:, logged, self.positive] = params[:, logged]
        weight = params[:, self.weights]
        softmax = weight[:, :, None] * (np.eye(len(self.weights)) - weight[:, None, :])
        jacobian[:, self.weights[:, None], self.shares] = softmax[:, :, :-1]
        return jacobian

    def _add_curvature(self, params: Floats, gradient: Floats, hessian: Floats) -> None:
        bent = np.concatenate([self.positive, self.shares])
        hessian[:, bent, bent] += gradient[:, bent]
        cross = params[:, self.weights[:-1], None] * gradient[:, None, self.shares]
        hessian[:, self.shares[:, None], self.shares] -= cross + cross.transpose(0, 2, 1)
