"""The EM algorithm, with component membership as the missing data.

A Weibull or censored M-step has no closed form, so Q is climbed by Newton steps: the generalized EM of
Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
section 5.2. EM stops when it gains little, which can be far from a root; verification decides.
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.models.outcome import Outcome
from tracker.models.surface import Point, Surface
from tracker.solvers.directions import uphill
from tracker.solvers.driver import Solver, State, Step


@dataclass(frozen=True)
class EM(Solver):
    name = "em"

    max_iterations: int = 1000
    least_gain: float = 1e-8
    m_step_trials: int = 20

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        after = surface.at(self._maximize(surface, point))
        slow = after.loglik - point.loglik < self.least_gain
        return Step(after, outcome=np.where(slow, Outcome.STALLED, 0))

    def _maximize(self, surface: Surface, point: Point) -> Floats:
        q = surface.at(point.theta.copy(), anchor=point.params)
        enough = np.maximum(q.gradient_norm / 1000, surface.tolerance / 10)
        fraction = np.ones(len(q))
        rows = np.flatnonzero(q.finite)
        for _ in range(self.m_step_trials):
            if not rows.size:
                break
            here = q[rows]
            step = uphill(here, reach=1.0) * here.scale * fraction[rows, None]
            trial = surface.at(here.theta + step, anchor=point.params[rows])
            rose = trial.finite & (trial.loglik >= here.loglik - surface.rounding(here.loglik))
            q[rows[rose]] = trial[rose]
            fraction[rows] = np.where(rose, 1.0, fraction[rows] / 2)
            rows = rows[q.gradient_norm[rows] > enough[rows]]
        return q.theta
