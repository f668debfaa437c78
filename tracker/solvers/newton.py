"""Newton's method: plain, safeguarded and shifted, with the directions and the step halving that they use.

Directions are computed for many points at once, in units of each point's scale. The sections that are cited are
those of Perera, "Estimation and tests of fit for two component Weibull mixtures".
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.models.coordinates import Coordinates, SquareRoots
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.solvers.driver import State, Step, Stepper, stalled

# An eigenvalue this small means a standard error of 300 scales: the likelihood is flat in its direction.
FLAT = 1e-5
_FEW = 30  # rows, for which eigenvalues cost less than the calls that would avoid them


def _plain_steps(point: Point) -> tuple[Floats, Mask]:
    """Return Newton's steps, and a mask of the rows where they hold, whose eigenvalues are surely below -FLAT.

    Gauss-Jordan elimination on all rows at once takes a tenth of the time of their eigenvalues.
    """
    matrix = np.ascontiguousarray(-point.hessian.transpose(1, 2, 0))
    concave = np.ones(len(point), dtype=bool)
    with np.errstate(all="ignore"):
        for k in range(len(matrix)):
            pivot = 1 / matrix[k, k]
            concave &= pivot > 0
            column = matrix[:, k].copy()
            row = matrix[k] * pivot
            matrix -= column[:, None] * row
            matrix[:, k] = -column * pivot
            row[k] = pivot
            matrix[k] = row
        return (matrix * point.gradient.T).sum(axis=1).T, concave & (matrix.trace() < 1 / FLAT)


def _worth_eliminating(point: Point) -> bool:
    """Whether to try `_plain_steps`. Never for two parameters, lest a stacked row depend on how many are with it."""
    rows, parameters = point.gradient.shape
    return rows > _FEW and parameters > 2


def _by_eigenvectors(point: Point, reach: float, lengths: Callable[[Floats, Floats], Floats]) -> Floats:
    """Step along each eigenvector of the Hessian by the length that `lengths` gives for its eigenvalue and slope.

    `lengths` must give Newton's own step where that is uphill and within `reach`, since such rows may bypass it.
    """

    def turned(gradient: Floats, hessian: Floats) -> Floats:
        values, vectors = np.linalg.eigh(hessian)
        slopes = (gradient[:, :, None] * vectors).sum(axis=1)
        return (vectors * lengths(values, slopes)[:, None, :]).sum(axis=2)

    if not _worth_eliminating(point):
        return turned(point.gradient, point.hessian)
    steps, concave = _plain_steps(point)
    if (hard := ~(concave & (np.vecdot(steps, steps) <= reach**2))).any():
        steps[hard] = turned(point.gradient[hard], point.hessian[hard])
    return steps


def _uphill_lengths(values: Floats, slopes: Floats, reach: Floats | float) -> Floats:
    """Newton's step along each eigenvector, as if its eigenvalue were negative, and no longer than `reach`."""
    return slopes / np.maximum(np.maximum(np.abs(values), 1e-10), np.abs(slopes) / reach)


def uphill(point: Point, reach: float) -> Floats:
    """Return Newton's step with every eigenvalue made negative, and at most `reach` along each eigenvector."""
    return _by_eigenvectors(point, reach, partial(_uphill_lengths, reach=reach))


def uphill_on(surface: Surface, point: Point, reach: float) -> Floats:
    """Return `uphill`'s step, which may be longer along a narrow ridge if the model has room for that.

    An intercept and the slope of an uncentred covariate make such a ridge. Each has a short scale while the other is
    held, so that a climb by single scales would stop far short of the maximum, and pass for an edge.
    """
    if (room := surface.room(point)) is None:
        return uphill(point, reach)
    values, vectors = np.linalg.eigh(point.hessian)
    slopes, bends = (point.gradient[:, :, None] * vectors).sum(axis=1), np.maximum(np.abs(values), 1e-10)
    longest = np.fmin(np.sqrt(surface.data.units / bends), (room[:, :, None] / np.abs(vectors)).min(axis=1))
    lengths = _uphill_lengths(values, slopes, reach * np.maximum(longest, 1.0))
    return (vectors * lengths[:, None, :]).sum(axis=2)


def across_ridges(point: Point, flat: float = FLAT) -> Floats:
    """Return Newton's step in the directions whose eigenvalues are at least `flat` in size, and no move in others."""
    return _by_eigenvectors(
        point, np.inf, lambda values, slopes: np.where(np.abs(values) < flat, 0.0, -slopes / values)
    )


def curved(point: Point) -> Mask:
    """Say for each point whether the likelihood is flat in no direction."""
    sure = _plain_steps(point)[1] if _worth_eliminating(point) else np.zeros(len(point), dtype=bool)
    sure[~sure] = np.abs(np.linalg.eigvalsh(point.hessian[~sure])).min(axis=1) >= FLAT
    return sure


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve one linear system for each row. A singular one gives NaN, where NumPy would raise for them all."""
    usable = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
    solutions = np.full(vectors.shape, np.nan)
    solutions[usable] = np.linalg.solve(matrices[usable], vectors[usable, :, None])[:, :, 0]
    return solutions


@dataclass(frozen=True)
class Newton(Stepper):
    """Plain Newton-Raphson in the model's own parameters (section 2.4).

    Nothing guards it. It leaves the domain from most starts, and it is drawn to a saddle as much as to a maximum,
    which is why the search uses it between maxima.
    """

    name = "newton"
    coordinates = Coordinates

    max_iterations: int = 50

    def step(self, surface: Surface, point: Point, state: State) -> Step:
        direction = -solve(point.hessian, point.gradient) * point.scale
        singular = np.isnan(direction[:, 0])
        direction[singular] = 0.0
        return Step(surface.at(point.theta + direction), ~singular, np.where(singular, Outcome.SINGULAR, 0))


@dataclass(frozen=True)
class Halving(Stepper):
    """A method that halves its step to keep the likelihood from falling.

    A row whose trial fails stays where it is, and tries a shorter step next turn, so no row waits for another.
    """

    max_halvings: int = 30

    @abstractmethod
    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        """Return the theta to try, after so many failed trials from this point."""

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
    """Maximize a function from each row of `theta` by safeguarded steps, without keeping a trace.

    `evaluate` takes theta and the numbers of the rows that it is for. A row is done when its gradient has fallen
    to `share` of what it was, or to a tenth of the surface's tolerance, or after `trials` steps.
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
    """Change the point's derivatives, in place, so that a climb does not move these coordinates."""
    point.gradient[:, coordinates] = point.hessian[:, coordinates, :] = point.hessian[:, :, coordinates] = 0.0
    point.hessian[:, coordinates, coordinates] = -1.0
    return point


@dataclass(frozen=True)
class Safeguarded(Halving):
    """Newton's method that cannot go downhill (section 2.5).

    Work in unconstrained coordinates, replace the Hessian's eigenvalues by minus their absolute values, and halve
    the step until the likelihood rises. The coordinates here are logs, and `reach` keeps a flat direction from
    taking over the step.
    """

    name = "safeguarded"

    reach: float = 1.0

    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        return point.theta + uphill_on(surface, point, self.reach) * point.scale * 0.5 ** failures[:, None]


_ROUNDS_TO_ONE = 36.7  # the logit of a weight that the thesis then resets to 0.99


@dataclass(frozen=True)
class Shifted(Halving):
    """The scheme of Perera's own software (section 2.5): Newton in square roots and logits.

    The plain Newton step is tried first. If the likelihood does not rise, the step is halved where the Hessian H
    is negative definite; elsewhere H gives way to H - kI, with k its largest eigenvalue plus 5, and that step is
    halved. The shift is not scaled, so this solver's path depends on the unit of time, as the thesis's does.
    """

    name = "shifted"
    coordinates = SquareRoots

    margin: float = 5.0

    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        values, vectors = np.linalg.eigh(point.raw_hessian)
        shifted = (failures > 0) & (values[:, -1] >= 0)
        values -= np.where(shifted, values[:, -1] + self.margin, 0.0)[:, None]
        step = -(vectors @ ((point.raw_gradient[:, None, :] @ vectors)[:, 0] / values)[:, :, None])[:, :, 0]
        theta = point.theta + step * 0.5 ** (failures - shifted)[:, None]
        logits = theta[:, surface.coordinates.shares]
        theta[:, surface.coordinates.shares] = np.where(logits > _ROUNDS_TO_ONE, np.log(99), logits)
        return theta
