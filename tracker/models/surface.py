"""A model's log-likelihood for one dataset, in chosen coordinates: all that a solver sees."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.data.stack import Sample, UnpaddedStack
from tracker.models.coordinates import Coordinates, Derivatives, Unconstrained
from tracker.models.model import Model

COARSEST = 1e-3  # in scales: floats that lie further apart than this cannot place a root


@dataclass
class Point(ParallelArrays):
    """Many points at once, with the log-likelihood and its derivatives at each.

    `gradient` and `hessian` are by theta / scale, so they have no unit.
    """

    theta: Floats
    params: Floats
    scale: Floats
    loglik: Floats
    gradient: Floats
    hessian: Floats

    @property
    def gradient_norm(self) -> Floats:
        """The largest element of each gradient, in size."""
        return np.abs(self.gradient).max(axis=1)

    @property
    def grain(self) -> Floats:
        """The distance to the next float in each coordinate, in scales. It counts if a location dwarfs the spread."""
        return np.minimum(np.spacing(np.abs(self.theta)) / self.scale, COARSEST)

    @property
    def score(self) -> Floats:
        """The largest element of each gradient, less what a step of one `grain` would change."""
        return (np.abs(self.gradient) - np.einsum("pij,pj->pi", np.abs(self.hessian), self.grain)).max(axis=1)

    @property
    def raw_gradient(self) -> Floats:
        """The gradient by theta itself."""
        return self.gradient / self.scale

    @property
    def raw_hessian(self) -> Floats:
        """The Hessian by theta itself."""
        return self.hessian / (self.scale[:, :, None] * self.scale[:, None, :])

    @property
    def finite(self) -> Mask:
        """Whether the log-likelihood and all its derivatives are finite at each point."""
        return np.isfinite(self.loglik + self.gradient.sum(axis=1) + self.hessian.sum(axis=(1, 2)))


class Surface:
    """The log-likelihood of one model on one dataset, as a function of the coordinates of this `kind`."""

    def __init__(self, model: Model, data: Observations, kind: type[Coordinates] = Unconstrained) -> None:
        self.model = model
        self.data = data
        self.sample: Sample = data
        self.coordinates = kind.of(model.parameters)
        self._shortcut = model.one_family if kind is Unconstrained else None
        # A score that is zero but for rounding, which grows with the number of terms.
        self.tolerance = 1e-6 * max(1.0, np.sqrt(data.units) / 30)

    def of(self, rows: Ints | Mask) -> Self:
        """Return the surface for only these rows of the points. It differs only where each point has its own sample."""
        return self

    def runaway(self, params: Floats) -> Ints:
        """Return the `Outcome` of each point that has gone where no root can be, and 0 for the others."""
        return self.model.geometry.runaway(params, self.data)

    def on_plateau(self, params: Floats) -> Mask:
        """Whether the data have lost their hold on each point, so that it is on its way to a limit."""
        return self.model.geometry.on_plateau(params, self.data)

    def room(self, point: Point) -> Floats | None:
        """Return the geometry's `room` for each coordinate of each point, in scales."""
        if (room := self.model.geometry.room(point.params, self.data)) is None:
            return None
        kept, each = self.coordinates.kept, self.coordinates.each
        slopes = self.coordinates.jacobian(point.theta, point.params)[:, kept, each]
        return room[:, kept] / np.abs(slopes) / point.scale

    def at(self, theta: Floats, sample: Sample | None = None) -> Point:
        """Evaluate the log-likelihood of the data, or of another sample like them. Outside the domain it is NaN."""
        params, sample = self.coordinates.params(theta), self.sample if sample is None else sample
        if self._shortcut and not sample.truncated:
            return self._point(theta, params, *self._shortcut.in_scales(params, sample))
        return self._pulled(theta, params, self.model.likelihood.derivatives(params, sample))

    def expected(self, theta: Floats, anchor: Floats) -> Point:
        """Evaluate EM's Q function, with the memberships taken at the parameters `anchor`."""
        assert self.model.mixing is not None
        params = self.coordinates.params(theta)
        return self._pulled(theta, params, self.model.mixing.expected(params, anchor, self.data))

    def _pulled(self, theta: Floats, params: Floats, natural: Derivatives) -> Point:
        scales = self.model.geometry.scales(params, self.data)
        (loglik, gradient, hessian), scale = self.coordinates.pull(theta, params, natural, scales)
        hessian *= scale[:, :, None] * scale[:, None, :]
        return self._point(theta, params, Derivatives(loglik, gradient * scale, hessian), scale)

    def _point(self, theta: Floats, params: Floats, scaled: Derivatives, scale: Floats) -> Point:
        scaled.value[~self.allows(params)] = np.nan
        return Point(theta, params, scale, *scaled)

    def at_params(self, params: Floats) -> Point:
        """Evaluate the log-likelihood at points that are given in the model's own parameters."""
        return self.at(self.coordinates.theta(params))

    def allows(self, params: Floats) -> Mask:
        """Whether each point lies within every free parameter's domain."""
        return self.model.parameters.allows(params)

    def no_lower(self, trial: Point, point: Point) -> Mask:
        """Whether a trial is as high as the point it came from, but for rounding."""
        rounding = 1e-13 * (np.abs(point.loglik) + 10 * self.data.units)
        return trial.finite & (trial.loglik >= point.loglik - rounding)

    def covariance(self, point: Point) -> Floats:
        """Return the inverse of the observed information at maxima, for the model's own parameters."""
        jacobian = self.coordinates.jacobian(point.theta, point.params) * point.scale[:, None, :]
        return jacobian @ np.linalg.inv(-point.hessian) @ jacobian.transpose(0, 2, 1)


class StackedSurface(Surface):
    """A surface on which each point has its own sample. The samples are so alike that any one serves for tolerances."""

    sample: UnpaddedStack

    def __init__(self, model: Model, samples: UnpaddedStack) -> None:
        super().__init__(model, samples.first)
        self.sample = samples

    def of(self, rows: Ints | Mask) -> Self:
        fewer = copy(self)
        fewer.sample = self.sample.part(rows)
        return fewer

    def runaway(self, params: Floats) -> Ints:
        assert self.model.strays is not None
        return self.model.strays(params, self.sample)

    def on_plateau(self, params: Floats) -> Mask:
        pairs = zip(params, self.sample.for_each(len(params)), strict=True)
        return np.concatenate([self.model.geometry.on_plateau(point[None], data) for point, data in pairs])
