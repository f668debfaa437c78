"""Run attempts, and decide which of them ended on a root. A solver's word is not proof."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, ParallelArrays
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import UNDECIDED, Outcome
from tracker.solvers.driver import Paths, Solver
from tracker.solvers.newton import across_ridges, curved

POLISH_STEPS = 5
POLISH_CHANGE = 0.01  # the most that polishing may change the log-likelihood
SETTLED = 1e-5  # the longest Newton step, in scales, that may remain at a root


@dataclass
class Attempts(ParallelArrays):
    start: Ints  # position among the fit's starts
    solver: NDArray[np.object_]
    outcome: Ints
    end: Floats  # polished and in the model's order, where the outcome is CONVERGED
    loglik: Floats
    iterations: Ints
    seconds: Floats
    trace: NDArray[np.object_]


def _polish(surface: Surface, point: Point) -> Floats:
    """Improve the points in place, and return the length of the Newton step that remains at each."""
    remaining = np.full(len(point), np.inf)
    rows = np.flatnonzero(point.finite)
    for steps in range(POLISH_STEPS + 1):
        here = point[rows]
        direction = across_ridges(here)
        remaining[rows] = np.abs(direction).max(axis=1)
        going = remaining[rows] > 1e-10
        if steps == POLISH_STEPS or not going.any():
            break
        rows = rows[going]
        after = surface.of(rows).at((here.theta + direction * here.scale)[going])
        remaining[rows] = np.inf
        rows = rows[after.finite]
        point[rows] = after[after.finite]
    return remaining


def verify(surface: Surface, end: Floats, claimed: Ints) -> tuple[Floats, Ints]:
    """The true outcome of each end point, with the roots among them polished and ordered."""
    model = surface.model
    end, outcome = end.copy(), claimed.copy()
    rows = np.flatnonzero((claimed[:, None] == UNDECIDED).any(axis=1))
    surface = surface.of(rows)
    point = surface.at_params(model.geometry.order(end[rows]))
    before = point.loglik.copy()
    settled = _polish(surface, point) < SETTLED
    settled &= (point.gradient_norm < surface.tolerance) & (np.abs(point.loglik - before) < POLISH_CHANGE)
    settled &= surface.runaway(point.params) == 0
    flat = settled.copy()
    flat[settled] = ~curved(point[settled])
    plateau = flat | ~settled
    if plateau.any():
        plateau[plateau] = surface.of(plateau).on_plateau(end[rows[plateau]])
        plateau |= flat & (not model.geometry.has_ridges(surface.data))
    root = settled & ~plateau
    outcome[rows[claimed[rows] == Outcome.CONVERGED]] = Outcome.STALLED
    outcome[rows[plateau]] = Outcome.DIVERGED
    outcome[rows[root]] = Outcome.CONVERGED
    end[rows[root]] = model.geometry.order(point.params[root])
    return end, outcome


@dataclass(frozen=True)
class Chunk:
    """One solver on some starts: the unit of work that can go to a worker."""

    solver: Solver
    start: Ints
    params: Floats


def verified(chunk: Chunk, paths: Paths, surface: Surface, began: float) -> Attempts:
    """The attempts of a solver that `began` at this reading of the clock."""
    # The rows ran together, so each is charged its share of the turns.
    seconds = (time.perf_counter() - began) * paths.turns / paths.turns.sum()
    with np.errstate(all="ignore"):
        end, outcome = verify(surface, paths.end, paths.outcome)
    return Attempts(
        start=chunk.start,
        solver=np.full(len(end), chunk.solver.name, dtype=object),
        outcome=outcome,
        end=end,
        loglik=np.array([trace["loglik"][-1] for trace in paths.traces]),
        iterations=np.array([len(trace) - 1 for trace in paths.traces]),
        seconds=seconds,
        trace=np.fromiter(paths.traces, dtype=object, count=len(end)),
    )


def attempt(chunk: Chunk, model: Model, data: Observations) -> Attempts:
    if chunk.solver.ignores_start and len(chunk.start) > 1:  # every start would do just what the first does
        first = attempt(Chunk(chunk.solver, chunk.start[:1], chunk.params[:1]), model, data)
        return replace(first[np.zeros(len(chunk.start), dtype=int)], start=chunk.start)
    began = time.perf_counter()
    return verified(chunk, chunk.solver.solve(model, data, chunk.params), Surface(model, data), began)
