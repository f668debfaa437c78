"""Fixed-point methods for mixtures: the EM algorithm, and Kaylan and Harris's schemes.

Kaylan and Harris's schemes are for Weibull mixtures, and follow Perera, section 2.3.1. Its equations 2.7 to 2.10
are sums over the data, and each is a term of the score. With n_i the units that component i accounts for, they
become the updates of `FirstScheme.trial`. The power 1/c in 2.8 applies to the whole ratio. Gradients are compared
with the paper's bounds in scales, so that the unit of time does not matter.
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.solvers.driver import State, Step, Stepper, stalled
from tracker.solvers.newton import Halving, climb


@dataclass(frozen=True)
class EM(Stepper):
    """The EM algorithm, with component membership as the missing data.

    Where the model has no closed form for its M-step, Q is climbed by Newton steps: the generalized EM of Hirose
    and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm", section 5.2.
    EM stops when it gains little, which can be far from a root; verification decides.
    """

    name = "em"

    max_iterations: int = 1000
    least_gain: float = 1e-8
    m_step_trials: int = 20

    def objection(self, model: Model, data: Observations) -> str | None:
        return None if model.mixing else "a mixture"

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        theta, of_q = self._maximize(surface, point)
        after = surface.at(theta)
        return Step(
            after, outcome=stalled(after.loglik - point.loglik < self.least_gain), evaluations=1 + of_q
        )

    def _maximize(self, surface: Surface, point: Point) -> tuple[Floats, Ints]:
        """Return the M-step's theta, and how often each row evaluated Q, which costs as the likelihood does."""
        assert surface.model.mixing is not None
        evaluations = np.zeros(len(point), dtype=np.int64)
        closed = surface.model.mixing.m_step(point.params, surface.data)
        if closed is not None:
            return surface.coordinates.theta(closed), evaluations

        def q(theta: Floats, rows: Ints) -> Point:
            evaluations[rows] += 1
            return surface.expected(theta, point.params[rows])

        return climb(surface, q, point.theta, 1e-3, self.m_step_trials).theta, evaluations


_EDGE = 1e-12  # a weight "on the boundary"


@dataclass(frozen=True)
class FirstScheme(Halving):
    """Kaylan and Harris's first scheme, which updates the shapes, scales and weights by equations 2.7 to 2.9."""

    name = "kaylan-harris-1"
    coordinates = Coordinates

    max_iterations: int = 250
    gradient_bound: float = 1e-3
    relative_change: float = 1e-4

    def objection(self, model: Model, data: Observations) -> str | None:
        suits = model.one_family is not None and model.one_family.has_weibull_scores and data.complete
        return None if suits else "Weibulls with free weights, on complete data"

    def weights(self, surface: Surface, point: Point, shares: Floats) -> Floats:
        """Equation 2.9: each weight but the last becomes the share of the units that its component accounts for."""
        return shares[:, :-1]

    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        coordinates, units = surface.coordinates, surface.data.units
        score = np.zeros((len(point), 3 * surface.model.components))
        score[:, coordinates.kept] = point.raw_gradient
        params = np.column_stack([point.params, np.ones(len(point))])[:, : score.shape[1]]
        shape, scale, weight = params[:, 0::3], params[:, 1::3], params[:, 2::3]
        by_weight = score[:, 2::3]  # each against the last
        n = weight * (units + by_weight - (weight * by_weight).sum(axis=1, keepdims=True))
        target = params.copy()
        target[:, 0::3] = n / (n / shape - score[:, 0::3])
        target[:, 1::3] = scale * np.maximum(1 + scale * score[:, 1::3] / (shape * n), 0) ** (1 / shape)
        target[:, 2:-1:3] = self.weights(surface, point, n / units)
        return point.theta + (target[:, coordinates.kept] - point.theta) * 0.5 ** failures[:, None]

    def done(self, surface: Surface, before: Point, after: Point) -> Mask:
        """Whether the log-likelihood has settled and the gradient is small, which is the scheme's rule for stopping."""
        settled = np.abs(after.loglik - before.loglik) < self.relative_change * np.abs(before.loglik)
        return settled & (after.gradient_norm < self.gradient_bound)

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        step = super().step(surface, point, state)
        spent = False if step.outcome is None else step.outcome != 0
        return step._replace(outcome=stalled(spent | self.done(surface, point, step.point)))


@dataclass(frozen=True)
class SecondScheme(FirstScheme):
    """Kaylan and Harris's second scheme, which differs from the first only in its update of the weights."""

    name = "kaylan-harris-2"

    def weights(self, surface: Surface, point: Point, shares: Floats) -> Floats:
        """Equation 2.10, a Newton step in each weight alone. A weight that leaves its range is put on the boundary."""
        at = surface.coordinates.shares
        weights = np.maximum(
            point.theta[:, at] - point.raw_gradient[:, at] / point.raw_hessian[:, at, at], _EDGE
        )
        return weights / np.maximum(weights.sum(axis=1, keepdims=True) + _EDGE, 1)


@dataclass(frozen=True)
class FirstPhase(FirstScheme):
    """The first scheme, until the gradient is under 5 for 100 units or 10 for 500; a power joins the two."""

    def done(self, surface: Surface, before: Point, after: Point) -> Mask:
        return after.gradient_norm < 5 * (surface.data.units / 100) ** (np.log(2) / np.log(5))
