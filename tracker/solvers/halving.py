"""Step halving, which several methods use to keep the likelihood from falling."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.models.surface import Point, Surface
from tracker.solvers.directions import uphill
from tracker.solvers.driver import State, Step, Stepper, stalled


@dataclass(frozen=True)
class Halving(Stepper):
    """A row whose trial fails stays, and tries a shorter step next turn, so no row waits for another."""

    max_halvings: int = 30

    @abstractmethod
    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        """The theta to try, after so many failed trials from this point."""

    def init(self, surface: Surface, point: Point) -> State:
        return {"failures": np.zeros(len(point), dtype=np.int64)}

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        trial = surface.at(self.trial(surface, point, state["failures"]))
        rose = surface.no_lower(trial, point)
        if rose.all() and not state["failures"].any():
            return Step(trial)
        stuck = (trial.theta == point.theta).all(axis=1) & (state["failures"] > 0)  # halved to nothing
        trial[~rose] = point[~rose]
        state["failures"] = np.where(rose, 0, state["failures"] + 1)
        return Step(trial, rose, stalled(stuck | (state["failures"] > self.max_halvings)))


def climb(
    surface: Surface, evaluate: Callable[[Floats, Ints], Point], theta: Floats, share: float, trials: int
) -> Point:
    """An inner maximization, which leaves no trace. `evaluate` takes theta and the rows that it is for.

    A row is done when its gradient has fallen to `share` of what it was, or to the surface's tolerance.
    """
    point = evaluate(theta.copy(), np.arange(len(theta)))
    enough = np.maximum(point.gradient_norm * share, surface.tolerance / 10)
    fraction = np.ones(len(point))
    rows = np.flatnonzero(point.finite)
    for _ in range(trials):
        if not rows.size:
            break
        here = point[rows]
        trial = evaluate(here.theta + uphill(here, reach=1.0) * here.scale * fraction[rows, None], rows)
        rose = surface.no_lower(trial, here)
        point[rows[rose]] = trial[rose]
        fraction[rows] = np.where(rose, 1.0, fraction[rows] / 2)
        rows = rows[point.gradient_norm[rows] > enough[rows]]
    return point


def holding(point: Point, coordinates: Ints) -> Point:
    """The point as a climb sees it when these coordinates may not move."""
    point.gradient[:, coordinates] = point.hessian[:, coordinates, :] = point.hessian[:, :, coordinates] = 0.0
    point.hessian[:, coordinates, coordinates] = -1.0
    return point
