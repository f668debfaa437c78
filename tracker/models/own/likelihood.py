"""The log-likelihood of a user's model, and its derivatives."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.models.derivatives import Derivatives
from tracker.models.own import differences
from tracker.models.parameters import Parameters
from tracker.models.user import UserModel


class OwnLikelihood:
    """It calls the user's code one point at a time, and takes differences where derivatives are not given."""

    def __init__(self, name: str, user: UserModel, parameters: Parameters) -> None:
        self.name, self.user, self.parameters = name, user, parameters
        self.domains = np.array([each.domain for each in parameters])
        self.varied = np.flatnonzero(~parameters.held)

    def _value(self, params: Floats, data: Observations) -> float:
        if not np.isfinite(params).all() or (self.room(params) <= 0).any():
            return np.nan
        try:
            value = self.user.loglik(params.copy(), data)
        except (ArithmeticError, ValueError) as error:
            if (
                isinstance(error, ValueError)
                and "math domain" not in str(error)
                and "expected a" not in str(error)
            ):
                raise
            return np.nan
        if np.ndim(value) or value is None:
            raise TypeError(f"{self.name}.loglik must return one number, the sum over the data")
        return float(value)

    def room(self, params: Floats) -> Floats:
        """How far each parameter is from the edge of its domain."""
        room = np.where(self.domains == "unit", np.minimum(params, 1 - params), params)
        return np.where(self.domains == "real", np.inf, room)

    def loglik(self, params: Floats, data: Sample) -> Floats:
        return np.array([self._value(*pair) for pair in zip(params, data.for_each(len(params)), strict=True)])

    def layout(self, data: Observations) -> Hashable:
        return ()

    def widest(self, params: Floats, span: float) -> Floats:
        return np.where(self.domains == "real", np.maximum(np.abs(params), max(span, 1.0)), self.room(params))

    def scale(self, params: Floats, value: float, data: Observations) -> Floats:
        scale = self.widest(params, data.span)
        for i in self.varied if np.isfinite(value) else ():
            axis = np.eye(len(params))[i]
            along = partial(lambda axis, h: self._value(params + h * axis, data), axis)
            scale[i] = differences.natural_scale(along, value, scale[i], data.units)
        return scale

    def _at(self, params: Floats, value: float, data: Observations) -> tuple[Floats, Floats]:
        gradient = self.user.gradient(params.copy(), data)
        hessian = None if gradient is None else self.user.hessian(params.copy(), data)
        if hessian is None:
            scale = self.scale(params, value, data)
            if gradient is None:
                function = partial(self._value, data=data)
                return differences.gradient_and_hessian(function, params, value, scale, self.varied)
            slopes = differences.slopes(lambda x: np.asarray(self.user.gradient(x, data)), params, scale)
            hessian = (slopes + slopes.T) / 2
        return np.asarray(gradient, dtype=float), np.asarray(hessian, dtype=float)

    def derivatives(self, params: Floats, data: Sample) -> Derivatives:
        value = self.loglik(params, data)
        gradient, hessian = np.full(params.shape, np.nan), np.full((*params.shape, params.shape[1]), np.nan)
        for row, own in enumerate(data.for_each(len(params))):
            if np.isfinite(value[row]):
                gradient[row], hessian[row] = self._at(params[row], value[row], own)
        return Derivatives(value, gradient, hessian)
