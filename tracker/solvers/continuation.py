"""Continuation along the curve f(theta) = (1 - t) f(start), from t = 0 to a root at t = 1; f is the score.

`Euler` and `PredictorCorrector` are the forms of Hirose and Komori, sections 2.1 and 2.2. Newton's method
finishes both. The curve does not depend on units, and its length is measured in the start's scales, so that the
number of steps does not either.

`GumbelStart` and `Restarting` are Hirose's way into the GEV: from the Gumbel estimate, by continuation (1994,
sections 4.3 and 4.4).
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.threshold_starts import FIRST_K, free_gev_starts
from tracker.models.vocabulary import Outcome
from tracker.solvers.driver import Paths, Solver, State, Step, Stepper, stalled, terminate
from tracker.solvers.newton import Safeguarded, solve
from tracker.solvers.trace import trace_of


def tangent(point: Point, first_score: Floats) -> Floats:
    """Return d theta / dt (equation 13), given the score at the start. It is NaN where the Hessian is singular."""
    return -solve(point.hessian, first_score * point.scale) * point.scale


@dataclass(frozen=True)
class Euler(Stepper):
    """The naive form: equal steps in t, with no correction (equation 5). A turning point defeats it."""

    name = "naive-continuation"
    coordinates = Coordinates

    delta: float = 0.1

    def init(self, surface: Surface, point: Point) -> State:
        return {"score": point.raw_gradient, "t": np.zeros(len(point))}

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        step = self.delta * tangent(point, state["score"])
        singular = np.isnan(step[:, 0])
        state["t"] += self.delta
        outcome = np.where(singular, Outcome.SINGULAR, stalled(state["t"] > 1 - 1e-9))
        return Step(surface.at(point.theta + np.nan_to_num(step)), ~singular, outcome)


@dataclass(frozen=True)
class PredictorCorrector(Stepper):
    """Steps of equal arclength, each corrected at right angles to the tangent (Riks-Wempner).

    A step whose corrector fails is tried again with half the delta, which grows back after a success.
    """

    name = "continuation"
    coordinates = Coordinates

    max_iterations: int = 150
    delta: float = 0.1
    least_delta: float = 1e-4
    corrections: int = 5

    def init(self, surface: Surface, point: Point) -> State:
        size = len(point)
        state: State = {"score": point.gradient, "scale": point.scale, "t": np.zeros(size)}
        # The curve is left in the direction in which the likelihood rises, whether or not t does.
        slope = tangent(point, point.raw_gradient) / point.scale
        rises = np.where((slope * point.gradient).sum(axis=1) < 0, -1.0, 1.0)
        state["heading"] = np.column_stack([slope, np.ones(size)]) * rises[:, None]
        state["delta"] = np.full(size, self.delta)
        return state

    def _augmented(self, point: Point, state: State, heading: Floats) -> Floats:
        """B of equation 17."""
        hessian = point.raw_hessian * state["scale"][:, :, None] * state["scale"][:, None, :]
        return np.concatenate([np.dstack([hessian, state["score"]]), heading[:, None, :]], axis=1)

    def _correct(
        self, surface: Surface, place: Floats, state: State, heading: Floats
    ) -> tuple[Point, Mask, Ints]:
        """Equation 16, in place. Every change is at right angles to the heading.

        Returns the points, whether each has landed on the curve, and the evaluations that each needed.
        """
        going, evaluations = np.ones(len(place), dtype=bool), np.zeros(len(place), dtype=np.int64)
        for _ in range(self.corrections):
            evaluations += going
            point = surface.at(place[:, :-1] * state["scale"])
            residual = point.raw_gradient * state["scale"] - (1 - place[:, -1:]) * state["score"]
            change = solve(
                self._augmented(point, state, heading), np.column_stack([residual, 0 * place[:, -1]])
            )
            size = np.abs(change).max(axis=1)
            landed = point.finite & (size < 1e-3 * state["delta"])
            going = point.finite & ~landed & (size < state["delta"])
            if not going.any():
                break
            place[going] -= change[going]
        return point, landed, evaluations

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        # Solving B c' = (0, 1) with the last heading keeps the sign of det B (equation 10) when t turns.
        last = np.zeros_like(state["heading"])
        last[:, -1] = 1.0
        heading = solve(self._augmented(point, state, state["heading"]), last)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        t = state["t"]
        place = np.column_stack([point.theta / state["scale"], t]) + state["delta"][:, None] * heading
        after, landed, evaluations = self._correct(surface, place, state, heading)
        after[~landed] = point[~landed]
        arrived = landed & (place[:, -1] >= 1)
        if arrived.any():  # equation 11
            share = ((1 - t) / (place[:, -1] - t))[arrived, None]
            after[arrived] = surface.at(point.theta[arrived] + share * (after.theta - point.theta)[arrived])
        state["t"] = np.where(landed, place[:, -1], t)
        state["heading"][landed] = heading[landed]
        state["delta"] = np.where(landed, np.minimum(2 * state["delta"], self.delta), state["delta"] / 2)
        outcome = stalled(arrived | (state["delta"] < self.least_delta))
        return Step(after, landed, outcome, evaluations=evaluations + arrived)


@dataclass(frozen=True)
class OffTheCurve(Safeguarded):
    """One step uphill, with which a second try begins.

    The paper retries with a smaller delta. But a curve that holds no root holds none at any delta, and every
    point on it starts the same curve. So the second try first steps off the curve.
    """

    name = "retry"

    max_iterations: int = 1


@dataclass(frozen=True)
class GevSolver(Solver):
    """A solver for the GEV that makes its own start."""

    ignores_start = True

    def objection(self, model: Model, data: Observations) -> str | None:
        return None if free_gev_starts(model.solved) else "a GEV or three-parameter model with nothing fixed"


@dataclass(frozen=True)
class GumbelStart(GevSolver):
    """Hirose's steps 1 and 2: the Gumbel estimate, with a small k. `gumbel+newton` is his Table 4's direct method."""

    name = "gumbel"

    k: float = FIRST_K

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        gev_starts = free_gev_starts(model)
        assert gev_starts is not None
        gumbel = gev_starts.gumbel()
        fitted = Safeguarded().solve(gumbel, data, gumbel.starts.estimates(data))
        surface = Surface(model, data)
        point = surface.at_params(np.repeat(gev_starts.from_gumbel(fitted.end, self.k), len(starts), axis=0))
        every = np.ones(len(starts), dtype=bool)
        outcome = terminate(surface, point, stalled(every), ~every)
        return Paths(
            point.params, outcome, fitted.evaluations[0] * every, [trace_of(point[:1]) for _ in starts]
        )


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
