"""A model's log-likelihood for one dataset, in chosen coordinates: all that a solver sees."""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Mask, Rows
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates, Unconstrained
from tracker.models.derivatives import Derivatives
from tracker.models.model import Model


@dataclass
class Point(Rows):
    """Many points at once. `gradient` and `hessian` are by theta / scale, so they have no unit."""

    theta: Floats
    params: Floats
    scale: Floats
    loglik: Floats
    gradient: Floats
    hessian: Floats

    @property
    def gradient_norm(self) -> Floats:
        return np.abs(self.gradient).max(axis=1)

    @property
    def raw_gradient(self) -> Floats:
        return self.gradient / self.scale

    @property
    def raw_hessian(self) -> Floats:
        return self.hessian / (self.scale[:, :, None] * self.scale[:, None, :])

    @property
    def finite(self) -> Mask:
        return np.isfinite(self.loglik + self.gradient.sum(axis=1) + self.hessian.sum(axis=(1, 2)))


class Surface:
    def __init__(self, model: Model, data: Observations, kind: type[Coordinates] = Unconstrained) -> None:
        self.model = model
        self.data = data
        self.coordinates = kind(model.parameters)
        self._unit = model.parameters.columns("unit")
        self._bounded = np.concatenate(
            [model.parameters.columns("positive"), model.parameters.columns("weight"), self._unit]
        )
        # A score that is zero but for rounding, which grows with the number of terms.
        self.tolerance = 1e-6 * max(1.0, np.sqrt(data.units) / 30)

    def at(self, theta: Floats, anchor: Floats | None = None) -> Point:
        """Evaluate the log-likelihood, or with `anchor` EM's Q function. Outside the domain it is NaN."""
        params = self.coordinates.params(theta)
        if anchor is None:
            return self.point(theta, params, self.model.likelihood.derivatives(params, self.data))
        assert self.model.mixing is not None
        return self.point(theta, params, self.model.mixing.expected(params, anchor, self.data))

    def point(self, theta: Floats, params: Floats, natural: Derivatives) -> Point:
        scales = self.model.geometry.scales(params, self.data)
        (loglik, gradient, hessian), scale = self.coordinates.pull(theta, params, natural, scales)
        loglik[~self.allows(params)] = np.nan
        hessian *= scale[:, :, None] * scale[:, None, :]
        return Point(theta, params, scale, loglik, gradient * scale, hessian)

    def at_params(self, params: Floats) -> Point:
        return self.at(self.coordinates.theta(params))

    def allows(self, params: Floats) -> Mask:
        above = params[:, self._bounded].min(axis=1, initial=np.inf) > 0
        return above & (params[:, self._unit].max(axis=1) < 1) if self._unit.size else above

    def no_lower(self, trial: Point, point: Point) -> Mask:
        """Whether a trial is as high as the point it came from, but for rounding."""
        rounding = 1e-13 * (np.abs(point.loglik) + 10 * self.data.units)
        return trial.finite & (trial.loglik >= point.loglik - rounding)

    def covariance(self, point: Point) -> Floats:
        """The inverse of the observed information at maxima, for the model's own parameters."""
        jacobian = self.coordinates.jacobian(point.theta, point.params) * point.scale[:, None, :]
        return jacobian @ np.linalg.inv(-point.hessian) @ jacobian.transpose(0, 2, 1)
