"""Run attempts, verify which of them ended on a root, and merge and classify those roots.

A solver's claim to have converged is not proof. Every end point that may be a root is polished by Newton's
method, and accepted only if the score vanishes there. Distances are measured in the model's scales (see
`Geometry.scales`), so that no decision depends on the unit of time.
"""

import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.models.curves import Window
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import UNDECIDED, Outcome, Support
from tracker.solvers.driver import Paths, Solver
from tracker.solvers.newton import FLAT, across_ridges, curved
from tracker.solvers.problem import FunctionSolver

POLISH_STEPS = 5
POLISH_CHANGE = 0.01  # the most that polishing may change the log-likelihood
SETTLED = 1e-5  # the longest Newton step, in scales, that may remain at a root
ROUGH_SCORE = 10  # times the usual tolerance, for a score that comes from numerical derivatives
SAME_POINT = 1e-3  # two end points are one root if no parameter differs by more than this many scales
WEAK = 0.1  # an eigenvalue, below which a root may be an inflection, or lie on a plateau
BESIDE = 0.2  # in standard errors: how far from a root a plateau is looked for
SAME_HEIGHT = 1e-6  # of the log-likelihood
WALL = 0.05  # in scales: how far around a root the likelihood must exist for its differences to be trusted
# Below this log-likelihood, the terms may have been clipped against overflow and the Hessian is mostly rounding error.
ABSURD = -1e13
SAME_DISTRIBUTION = 1e-4  # two degenerate points are one root if their cdfs differ by less than this

Kind = Literal["maximum", "saddle", "minimum", "degenerate"]


@dataclass
class Attempts(ParallelArrays):
    """Verified attempts, one to a row. An attempt is one solver's run from one start."""

    start: Ints  # position among the fit's starts
    solver: NDArray[np.object_]
    outcome: Ints
    end: Floats  # polished and in the model's order, where the outcome is CONVERGED
    loglik: Floats
    iterations: Ints
    seconds: Floats
    trace: NDArray[np.object_]
    evaluations: Ints  # by the solver; those of verification do not count
    error: NDArray[np.object_]  # what a user's solver raised, or None

    @property
    def is_bounded(self) -> Mask:
        """Whether each attempt ended at a finite point and height, and neither collapsed nor failed."""
        is_finite = np.isfinite(self.end.sum(axis=1) + self.loglik)
        return is_finite & ~np.isin(self.outcome, (Outcome.UNBOUNDED, Outcome.ERROR))


def _polish(surface: Surface, point: Point) -> Floats:
    """Improve the points in place by Newton's method, and return the length of the step that remains at each."""
    remaining = np.full(len(point), np.inf)
    rows = np.flatnonzero(point.finite)
    for steps in range(POLISH_STEPS + 1):
        here = point[rows]
        direction = across_ridges(here)
        remaining[rows] = (np.abs(direction) - here.grain).max(axis=1)
        going = remaining[rows] > 1e-10
        if steps == POLISH_STEPS or not going.any():
            break
        rows = rows[going]
        after = surface.of(rows).at((here.theta + direction * here.scale)[going])
        remaining[rows] = np.inf
        rows = rows[after.finite]
        point[rows] = after[after.finite]
    return remaining


def _at_a_wall(surface: Surface, point: Point) -> Mask:
    """Mark the points close beside which the likelihood cannot be computed. Differences there are short and noisy."""
    size = point.theta.shape[1]
    around = point.theta[:, None] + WALL * np.r_[np.eye(size), -np.eye(size)] * point.scale[:, None]
    loglik = surface.model.likelihood.loglik(
        surface.coordinates.params(around.reshape(-1, size)), surface.data
    )
    return np.isfinite(loglik).reshape(len(point), -1).sum(axis=1) < 2 * size


def _has_false_curvature(surface: Surface, point: Point, values: Floats, vectors: Floats) -> Mask:
    """Mark the points with a strong curvature that the log-likelihood itself does not show, a short way along it."""
    lengths = 0.1 / np.sqrt(np.maximum(np.abs(values), WEAK))
    steps = vectors.transpose(0, 2, 1) * lengths[:, :, None] * point.scale[:, None]
    around = point.theta[:, None] + np.array([steps, -steps])
    params = surface.coordinates.params(around.reshape(-1, values.shape[1]))
    changes = surface.model.likelihood.loglik(params, surface.data).reshape(2, *values.shape)
    shown = (changes - point.loglik[:, None]) / (values * lengths**2 / 2)
    shown[~np.isfinite(shown)] = np.nan
    return ((np.fmax(*shown) < 0.1) & (np.abs(values) >= WEAK)).any(axis=1)


def _only_seems_curved(surface: Surface, point: Point) -> Mask:
    """Mark the points at which some curvature is only an error of numerical derivatives.

    A weak curvature is such an error if the log-likelihood does not change over a scale each way, once the other
    directions have settled. If the likelihood cannot be computed on one side, only the other side is tested.
    """
    if surface.model.has_exact_derivatives or not len(point):
        return np.zeros(len(point), dtype=bool)
    values, vectors = np.linalg.eigh(point.hessian)
    weakest = np.abs(values).argmin(axis=1)
    seems = _has_false_curvature(surface, point, values, vectors)
    for row in np.flatnonzero((np.abs(values).min(axis=1) < WEAK) & ~seems):
        step = vectors[row, :, weakest[row]] * point.scale[row]
        beside = surface.at(point.theta[row] + np.array([step, -step]))
        if beside.finite.sum() == 1 and _at_a_wall(surface, point[[row]])[0]:
            beside = beside[beside.finite]
        for _ in range(POLISH_STEPS):
            if beside.finite.all():
                # The weakest direction must not settle too, or a true maximum would draw both points back.
                flat = max(WEAK, 1.01 * np.abs(np.linalg.eigvalsh(beside.hessian)).min(axis=1).max())
                beside = surface.at(beside.theta + across_ridges(beside, flat) * beside.scale)
        seems[row] = (np.abs(beside.loglik - point.loglik[row]) < abs(values[row, weakest[row]]) / 20).all()
    return seems


def _borders_a_plateau(surface: Surface, point: Point) -> Mask:
    """Mark the points that are curved, but lie on the brink of a plateau of the same height.

    Once the end of a support has passed some censored rows they are certain, and the likelihood is exactly level in
    any parameter that only they inform. A true root draws back every point that is put beside it, and a brink does not.
    """
    if not (surface.model.has_moving_end and len(point)) or surface.data.complete:
        return np.zeros(len(point), dtype=bool)
    values, vectors = np.linalg.eigh(point.hessian)
    lengths = BESIDE / np.sqrt(np.maximum(np.abs(values), 1.0))
    steps = vectors.transpose(0, 2, 1) * lengths[:, :, None] * point.scale[:, None]
    around = point.theta[:, None] + np.concatenate([steps, -steps], axis=1)
    beside = surface.at(around.reshape(-1, values.shape[1]))
    _polish(surface, beside)
    is_level = beside.finite & (np.abs(beside.loglik - point.loglik.repeat(around.shape[1])) < SAME_HEIGHT)
    is_level[is_level] = ~curved(beside[is_level])
    return np.array(is_level.reshape(len(point), -1).any(axis=1))


def verify(surface: Surface, end: Floats, claimed: Ints) -> tuple[Floats, Ints]:
    """Check the outcomes that a solver has `claimed`, and return the end points and their true outcomes.

    End points that prove to be roots come back polished, with their components in the model's order. A false
    claim of convergence becomes STALLED, and a point on a plateau, which is on its way to a limit, becomes
    DIVERGED.
    """
    model = surface.model
    end, outcome = end.copy(), claimed.copy()
    rows = np.flatnonzero((claimed[:, None] == UNDECIDED).any(axis=1))
    surface = surface.of(rows)
    point = surface.at_params(model.geometry.order(end[rows]))
    before = point.loglik.copy()
    settled = _polish(surface, point) < SETTLED
    tolerance = np.full(len(point), surface.tolerance)
    if not model.has_exact_derivatives:
        # Differences magnify rounding. Where every direction is curved, the short Newton step vouches for the root.
        tolerance[settled] *= np.where(curved(point[settled]), ROUGH_SCORE, 1)
    settled &= (point.score < tolerance) & (np.abs(point.loglik - before) < POLISH_CHANGE)
    settled &= (point.loglik > ABSURD) & (surface.runaway(point.params) == 0)
    flat = settled.copy()
    flat[settled] = ~curved(point[settled]) | _only_seems_curved(surface, point[settled])
    flat[settled & ~flat] = _borders_a_plateau(surface, point[settled & ~flat])
    plateau = flat | ~settled
    if plateau.any():
        plateau[plateau] = surface.of(plateau).on_plateau(end[rows[plateau]])
        if not model.geometry.has_ridges(surface.data):
            plateau |= flat
    root = settled & ~plateau
    outcome[rows[claimed[rows] == Outcome.CONVERGED]] = Outcome.STALLED
    outcome[rows[plateau]] = Outcome.DIVERGED
    outcome[rows[root]] = Outcome.CONVERGED
    end[rows[root]] = model.geometry.order(point.params[root])
    return end, outcome


def are_maxima(surface: Surface, points: Floats) -> Mask:
    """Mark the points that are isolated maxima, or so near to one that polishing takes them there."""
    ends, outcome = verify(surface, points, np.full(len(points), Outcome.STALLED))
    if (found := outcome == Outcome.CONVERGED).any():
        found[found] = [root.kind == "maximum" for root in describe(surface, surface.at_params(ends[found]))]
    return found


@dataclass(frozen=True)
class Chunk:
    """One solver with some starts. It is the unit of work that can be sent to a worker."""

    solver: Solver
    start: Ints  # positions among the fit's starts
    params: Floats  # a row for each start


def verified(chunk: Chunk, paths: Paths, surface: Surface, began: float) -> Attempts:
    """Verify the paths that a chunk's solver took, and return them as attempts.

    `began` is the reading of `time.perf_counter` at which the solver started.
    """
    seconds = paths.timed(began)
    errors = np.full(len(seconds), None, dtype=object)
    errors[list(paths.errors)] = list(paths.errors.values())
    with np.errstate(all="ignore"):
        end, outcome = verify(surface, paths.end, paths.outcome)
    iterations = np.array([len(trace) - 1 for trace in paths.traces])
    if isinstance(chunk.solver, FunctionSolver):  # which may return its start, and has then not run off
        outcome[(outcome == Outcome.DIVERGED) & (iterations == 0)] = Outcome.STALLED
    return Attempts(
        start=chunk.start,
        solver=np.full(len(end), chunk.solver.label, dtype=object),
        outcome=outcome,
        end=end,
        loglik=np.array([trace["loglik"][-1] for trace in paths.traces]),
        iterations=iterations,
        seconds=seconds,
        trace=np.fromiter(paths.traces, dtype=object, count=len(end)),
        evaluations=paths.evaluations,
        error=errors,
    )


def attempt(chunk: Chunk, model: Model, data: Observations) -> Attempts:
    """Run a chunk's solver from each of its starts, and verify where it ends."""
    if chunk.solver.ignores_start and len(chunk.start) > 1:  # every start would do just what the first does
        first = attempt(Chunk(chunk.solver, chunk.start[:1], chunk.params[:1]), model, data)
        return replace(first[np.zeros(len(chunk.start), dtype=int)], start=chunk.start)
    began = time.perf_counter()
    return verified(chunk, chunk.solver.solve(model, data, chunk.params), Surface(model, data), began)


@dataclass(frozen=True, eq=False)
class Root:
    """A distinct solution of the likelihood equations."""

    params: Floats
    loglik: float
    kind: Kind
    eigenvalues: Floats  # of the scaled Hessian, ascending
    covariance: Floats | None  # the inverse of the observed information, at a maximum only
    supports: list[Support]  # what each component rests on, at a maximum of a mixture only

    @property
    def stderr(self) -> Floats:
        """The standard errors from the observed information; NaN except for free parameters at a maximum."""
        if self.covariance is None:
            return np.full(len(self.params), np.nan)
        variance = np.diag(self.covariance)
        return np.sqrt(np.where(variance > 0, variance, np.nan))


def kind_of(eigenvalues: Floats) -> Kind:
    """Classify a root by the eigenvalues of its scaled Hessian, which are given in ascending order."""
    if np.abs(eigenvalues).min() < FLAT:
        return "degenerate"
    if eigenvalues[-1] < 0:
        return "maximum"
    return "minimum" if eigenvalues[0] > 0 else "saddle"


def _is_inflection(surface: Surface, point: Point) -> bool:
    """Whether one root changes its kind within a step that is too short to give another point.

    Newton's method only creeps up to an inflection, such as the skew-normal law has at no skew, and so stops where
    the curvature is small but still has the sign of one side.
    """
    values, vectors = np.linalg.eigh(point.hessian[0])
    step = SAME_POINT * vectors[:, np.abs(values).argmin()] * point.scale
    beside = surface.at(np.concatenate([point.theta + step, point.theta - step]))
    rising = (np.linalg.eigvalsh(beside.hessian[beside.finite]) > 0).sum(axis=1)
    return bool((rising != (values > 0).sum()).any())


def describe(surface: Surface, point: Point) -> list[Root]:
    """Return a `Root` for each row of `point`, with its kind and, at a maximum, its covariance and supports."""
    eigenvalues = np.linalg.eigvalsh(point.hessian)
    kinds = [kind_of(row) for row in eigenvalues]
    for row in np.flatnonzero(_only_seems_curved(surface, point)):
        kinds[row] = "degenerate"
    if surface.model.other_families:
        for row in np.flatnonzero(np.abs(eigenvalues).min(axis=1, initial=np.inf) < WEAK):
            kinds[row] = "degenerate" if _is_inflection(surface, point[[row]]) else kinds[row]
    maxima = [row for row, kind in enumerate(kinds) if kind == "maximum"]
    covariances = dict(zip(maxima, surface.covariance(point[maxima]), strict=True))
    supports = dict(
        zip(maxima, surface.model.geometry.supports(point.params[maxima], surface.data), strict=True)
    )
    return [
        Root(
            point.params[i],
            float(point.loglik[i]),
            kind,
            eigenvalues[i],
            covariances.get(i),
            supports.get(i, []),
        )
        for i, kind in enumerate(kinds)
    ]


class DistinctRoots:
    """The distinct roots of one likelihood, in the order in which they were met."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.found: list[Root] = []
        # Every distinct point met so far. Those on one ridge belong to one root.
        self._points = np.empty((0, len(surface.model.parameters)))
        self._owners: list[int] = []
        self._ridges: dict[int, Floats] = {}

    def add(self, ends: Floats) -> Ints:
        """Take in verified end points, and return the position in `found` of the root at each."""
        known = len(self._points)
        points = np.concatenate([self._points, ends])
        reach = SAME_POINT * self.surface.model.geometry.scales(points, self.surface.data)
        first = np.full(len(points), -1)
        first[:known] = np.arange(known)
        distinct: list[int] = []
        for row in range(len(points)):
            if row < known or first[row] < 0:
                distinct.append(row)
                if (loose := (first < 0).nonzero()[0]).size:
                    same = (np.abs(points[loose] - points[row]) <= reach[row]).all(axis=1)
                    first[loose[same]] = len(distinct) - 1
        self._points = points[distinct]
        if len(new := self._points[known:]):
            self._owners += map(self._place, describe(self.surface, self.surface.at_params(new)))
        return np.array(self._owners, dtype=np.int64)[first[known:]]

    def _place(self, root: Root) -> int:
        """Return the position in `found` of a new point: at the end, unless it lies on a known ridge."""
        model, data = self.surface.model, self.surface.data
        if root.kind == "degenerate":
            # Along a ridge the parameters differ, but not what the data determine: the fitted distribution.
            some = data.rows(np.arange(0, len(data), max(1, len(data) // 100)))
            curves, point, fitted = model.curves.given(some.covariates), root.params[None], np.zeros(1)
            if model.has_cdf:  # else only their heights can tell two ridges apart
                fitted = curves.cdf_within(point, some.midpoints, Window(*some.window))[0]
            for position, other in self._ridges.items():
                level = abs(self.found[position].loglik - root.loglik) < 1e-4
                if level and np.abs(fitted - other).max() < SAME_DISTRIBUTION:
                    return position
            self._ridges[len(self.found)] = fitted
        self.found.append(root)
        return len(self.found) - 1
