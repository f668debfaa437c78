"""Newton's method that cannot go downhill.

Perera, "Estimation and tests of fit for two component Weibull mixtures", section 2.5: work in unconstrained
coordinates, replace the Hessian's eigenvalues by minus their absolute values, and halve the step until the
likelihood rises. The coordinates here are logs, and `reach` keeps a flat direction from taking over the step.
"""

from dataclasses import dataclass

import numpy as np

from tracker.models.outcome import Outcome
from tracker.models.surface import Point, Surface
from tracker.solvers.directions import uphill
from tracker.solvers.driver import Solver, State, Step


@dataclass(frozen=True)
class Safeguarded(Solver):
    name = "safeguarded"

    reach: float = 1.0
    max_halvings: int = 30

    def init(self, surface: Surface, point: Point) -> State:
        return {"halvings": np.zeros(len(point))}

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        # A row whose trial fails stays, and tries half the step next turn, so no row waits for another.
        direction = uphill(point, self.reach) * point.scale
        trial = surface.at(point.theta + direction * 0.5 ** state["halvings"][:, None])
        rose = trial.finite & (trial.loglik >= point.loglik - surface.rounding(point.loglik))
        if not rose.all():
            trial[~rose] = point[~rose]
        state["halvings"] = np.where(rose, 0, state["halvings"] + 1)
        return Step(trial, rose, np.where(state["halvings"] > self.max_halvings, Outcome.STALLED, 0))
