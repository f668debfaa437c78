"""Hirose's way into the GEV: from the Gumbel estimate, by continuation (1994, sections 4.3 and 4.4)."""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.starts.extreme_value import FIRST_K
from tracker.models.surface import Point, Surface
from tracker.solvers.continuation import tangent
from tracker.solvers.driver import Paths, Solver, State, Step, Stepper, stalled, terminate
from tracker.solvers.safeguarded import Safeguarded
from tracker.solvers.trace import trace_of


@dataclass(frozen=True)
class ForTheGev(Solver):
    """A solver that makes its own start."""

    ignores_start = True

    def objection(self, model: Model, data: Observations) -> str | None:
        return None if model.solved.extreme_value else "a GEV or three-parameter model with nothing fixed"


@dataclass(frozen=True)
class GumbelStart(ForTheGev):
    """Steps 1 and 2: the Gumbel estimate, with a small k. `gumbel+newton` is the direct method of Table 4."""

    name = "gumbel"

    k: float = FIRST_K

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        assert model.extreme_value is not None
        gumbel = model.extreme_value.gumbel()
        fitted = Safeguarded().solve(gumbel, data, gumbel.starts.estimates(data))
        surface = Surface(model, data)
        point = surface.at_params(
            np.repeat(model.extreme_value.from_gumbel(fitted.end, self.k), len(starts), axis=0)
        )
        every = np.ones(len(starts), dtype=bool)
        outcome = terminate(surface, point, stalled(every), ~every)
        return Paths(point.params, outcome, fitted.turns[0] * every, [trace_of(point[:1]) for _ in starts])


@dataclass(frozen=True)
class Restarting(Stepper):
    """Steps 3 and 4: Euler steps whose sign is that of minus the determinant, then Newton at t = 1.

    The curve starts afresh when the determinant changes sign, or when Newton fails. The paper gives neither
    delta nor a guard for a nearly singular Hessian: here a step is cut to `reach` scales, and halved while it
    leaves the support.
    """

    name = "gumbel-continuation"
    coordinates = Coordinates

    max_iterations: int = 1000
    delta: float = 0.05
    reach: float = 0.1
    max_halvings: int = 30

    @property
    def stages(self) -> list[str]:
        return ["continuation", "newton"]

    def init(self, surface: Surface, point: Point) -> State:
        return {"score": point.raw_gradient, "t": np.zeros(len(point)), "halvings": np.zeros(len(point))}

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        concave = np.linalg.det(point.hessian) < 0
        finishing = concave & (state["t"] >= 1)
        slope = tangent(point, np.where(finishing[:, None], point.raw_gradient, state["score"]))
        delta = np.minimum(self.delta, self.reach / np.abs(slope / point.scale).max(axis=1))
        delta = np.where(finishing, 1.0, delta * 0.5 ** state["halvings"])
        after = surface.at(point.theta + np.where(concave, delta, -delta)[:, None] * slope)
        moved = np.where(finishing, surface.no_lower(after, point), after.finite)
        after[~moved] = point[~moved]
        restart = (finishing & ~moved) | ((np.linalg.det(after.hessian) < 0) != concave)
        state["score"][restart] = after.raw_gradient[restart]
        state["t"] = np.where(restart, 0.0, state["t"] + delta * moved)
        state["halvings"] = np.where(moved, 0, state["halvings"] + ~finishing)
        return Step(after, moved, stalled(state["halvings"] > self.max_halvings), finishing.astype(np.int64))
