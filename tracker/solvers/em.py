"""The EM algorithm, with component membership as the missing data.

Where the model has no closed form for its M-step, Q is climbed by Newton steps: the generalized EM of
Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
section 5.2. EM stops when it gains little, which can be far from a root; verification decides.
"""

from dataclasses import dataclass

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.solvers.driver import State, Step, Stepper, stalled
from tracker.solvers.halving import climb


@dataclass(frozen=True)
class EM(Stepper):
    name = "em"

    max_iterations: int = 1000
    least_gain: float = 1e-8
    m_step_trials: int = 20

    def objection(self, model: Model, data: Observations) -> str | None:
        return None if model.mixing else "a mixture"

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        after = surface.at(self._maximize(surface, point))
        return Step(after, outcome=stalled(after.loglik - point.loglik < self.least_gain))

    def _maximize(self, surface: Surface, point: Point) -> Floats:
        assert surface.model.mixing is not None
        closed = surface.model.mixing.m_step(point.params, surface.data)
        if closed is not None:
            return surface.coordinates.theta(closed)
        q = climb(
            surface,
            lambda theta, rows: surface.expected(theta, point.params[rows]),
            point.theta,
            1e-3,
            self.m_step_trials,
        )
        return q.theta
