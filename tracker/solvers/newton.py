"""Plain Newton-Raphson in the model's own parameters (Perera 2.4).

Nothing guards it. It leaves the domain from most starts, and it is drawn to a saddle as much as to a
maximum, which is why the search uses it between maxima.
"""

from dataclasses import dataclass

import numpy as np

from tracker.models.coordinates import Coordinates
from tracker.models.outcome import Outcome
from tracker.models.surface import Point, Surface
from tracker.solvers.directions import solve
from tracker.solvers.driver import State, Step, Stepper


@dataclass(frozen=True)
class Newton(Stepper):
    name = "newton"
    coordinates = Coordinates

    max_iterations: int = 50

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        direction = -solve(point.hessian, point.gradient) * point.scale
        singular = np.isnan(direction[:, 0])
        direction[singular] = 0.0
        return Step(surface.at(point.theta + direction), ~singular, np.where(singular, Outcome.SINGULAR, 0))
