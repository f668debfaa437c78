"""Local maximisation of a likelihood, where the height matters and the end need not be a root.

Each run from a start is called a climb. A climb may end at an edge, and may be held to one equality constraint,
as in a profile likelihood. A constrained climb takes Newton's steps for the Lagrangian along the constraint,
and returns to the constraint after each. Lengths are in the model's scales.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_key
from tracker.data.observations import Observations
from tracker.data.stack import Sample, Stack
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.solvers.newton import uphill_on

# A constraint. It takes points, and the position of each among the starts, and returns 0 where it holds.
Gap = Callable[[Floats, Ints], Floats]

TRIALS = 80  # the most steps that a climb tries
SETTLED = 2e-6  # a climb ends when its next step promises to gain less than this
STEEP = 0.2  # where the scaled gradient stays above this, the likelihood is taken to have no bound
RETURNS = 30  # the most steps back to the constraint
NEAR = 1e-5  # a point this many scales from the constraint is as good as on it
MET = 0.01  # a return goes on while it gains and the constraint is further from 0 than this
STAGES = 6  # the most stages of an approach to a constraint that cannot be reached in one leap
STEP = 1e-4  # in scales, for the finite differences of the constraint


@dataclass
class ClimbEnds(ParallelArrays):
    """Where climbs ended, with a row for each start."""

    params: Floats
    loglik: Floats  # NaN where the climb was lost, or found no bound
    at_limit: Mask  # whether some parameter is at a limit that the model sets


@dataclass
class _Iterate(Point):
    """Points of climbs, with `gradient` and `hessian` projected along the constraint and any active limits."""

    gone: Mask  # whether the point has run off to where no root can be


class _Ascent:
    """A set of climbs whose samples can be stacked. In each method, `rows` are positions among its starts."""

    def __init__(
        self, surface: Surface, sample: Callable[[Ints], Sample], limits: Floats | None, gap: Gap | None
    ) -> None:
        """`sample` gives the data of some rows, and `limits` has the least and greatest theta for each start."""
        self.surface, self.sample, self.limits, self.gap = surface, sample, limits, gap

    def _clipped(self, theta: Floats, rows: Ints) -> Floats:
        return theta if self.limits is None else theta.clip(self.limits[rows, 0], self.limits[rows, 1])

    def _stopped(self, theta: Floats, rows: Ints, heading: Floats) -> Mask:
        """Mark the coordinates that are at a limit which `heading` would take them past."""
        if self.limits is None:
            return np.zeros(theta.shape, dtype=bool)
        low, high = self.limits[rows, 0], self.limits[rows, 1]
        return ((theta <= low + 1e-12 * np.abs(theta)) & (heading < 0)) | (
            (theta >= high - 1e-12 * np.abs(theta)) & (heading > 0)
        )

    def _gaps(self, theta: Floats, scale: Floats, rows: Ints, moves: Floats) -> Floats:
        """Evaluate the constraint around each point, with a column for each of the `moves`."""
        assert self.gap is not None
        around = (theta[:, None] + STEP * moves * scale[:, None]).reshape(-1, theta.shape[1])
        return self.gap(self.surface.coordinates.params(around), rows.repeat(len(moves))).reshape(
            len(rows), -1
        )

    def _constraint_derivatives(
        self, theta: Floats, scale: Floats, rows: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """Return the constraint's value, gradient and Hessian, by finite differences."""
        size = theta.shape[1]
        axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
        values = self._gaps(theta, scale, rows, np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]]))
        here, ahead, behind, across = np.split(values, [1, 1 + size, 1 + 2 * size], axis=1)
        bend = (ahead + behind - 2 * here)[:, None] * axes
        bend[:, i, j] = bend[:, j, i] = across - ahead[:, i] - ahead[:, j] + here
        return here[:, 0], (ahead - behind) / (2 * STEP), bend / STEP**2

    def onto(self, theta: Floats, scale: Floats, rows: Ints, metric: Floats | None, left: Floats) -> Floats:
        """Move the points to where the constraint has the value `left`, by damped Newton's steps.

        A `metric` turns the steps toward the directions in which the likelihood is flat. Rows that fail are
        NaN.
        """
        size = theta.shape[1]
        moves, done = np.vstack([np.zeros(size), np.eye(size)]), np.full(theta.shape, np.nan)
        going, base, step = np.arange(len(rows)), theta.copy(), np.zeros(theta.shape)
        best, reach = np.full(len(rows), np.inf), np.ones(len(rows))
        for _ in range(RETURNS):
            trial = self._clipped(base[going] + step[going] * scale[going], rows[going])
            values = self._gaps(trial, scale[going], rows[going], moves)
            gap, slope = values[:, 0] - left[going], (values[:, 1:] - values[:, :1]) / STEP
            slope[self._stopped(trial, rows[going], -gap[:, None] * slope)] = 0.0
            heading = slope if metric is None else np.vecdot(metric[going], slope[:, None]) * (slope != 0)
            newton = -heading * (gap / np.vecdot(heading, slope))[:, None]
            length = np.abs(newton).max(axis=1)
            better = (np.abs(gap) < best[going]) & np.isfinite(length)
            arrived = (gap == 0) | (better & (length < 30 * NEAR))
            done[going[better]] = np.nan
            done[going[arrived]] = (trial + np.nan_to_num(newton) * scale[going])[arrived]
            # Beside a pole, as where a mean turns infinite, a step is short though the constraint is far from met.
            arrived &= np.abs(gap) < MET
            step[going[~better]] /= 2
            kept = going[better]
            reach[going] = np.where(better, 2 * reach[going], np.abs(step[going]).max(axis=1) / 2)
            base[kept], best[kept] = trial[better], np.abs(gap[better])
            step[kept] = (newton * np.minimum(reach[going] / length, 1.0)[:, None])[better]
            going = going[~arrived & (reach[going] > NEAR)]
            if not going.size:
                break
        return self._clipped(done, rows)

    def free_point(self, theta: Floats, rows: Ints) -> Point:
        return self.surface.at(theta, self.sample(rows))

    def _iterate(self, theta: Floats, rows: Ints) -> _Iterate:
        """Evaluate the likelihood, and project its derivatives on the directions in which a climb may move."""
        point = self.free_point(theta, rows)
        gradient, hessian, free = point.gradient, point.hessian, np.ones(theta.shape)
        along = np.eye(theta.shape[1]) * free[:, None]
        if self.gap is None:
            along *= ~self._stopped(theta, rows, gradient)[:, None]
        else:
            _, slope, bend = self._constraint_derivatives(theta, point.scale, rows)
            for _ in range(1 if self.limits is None else 2):
                normal = slope * free
                pull = np.vecdot(gradient, normal) / np.vecdot(normal, normal)
                free = free * ~self._stopped(theta, rows, gradient - pull[:, None] * slope)
            normal /= np.linalg.norm(normal, axis=1, keepdims=True)
            along = along * free[:, None] - normal[:, :, None] * normal[:, None]
            hessian = hessian - pull[:, None, None] * bend
        if self.gap is not None or self.limits is not None:
            gradient = np.vecdot(along, gradient[:, None])
            hessian = along @ hessian @ along + along - np.eye(theta.shape[1])
        outcome = self.surface.runaway(point.params)
        # Truncation can hide all else, so that a component with a vanishing weight still holds failures. And a
        # profile must be able to follow a law of which the data see ever less.
        gone = outcome != 0
        if self.surface.data.truncated:
            gone &= outcome != Outcome.LEFT_DOMAIN
            if self.gap is not None:
                gone &= outcome != Outcome.DIVERGED
        return _Iterate(theta, point.params, point.scale, point.loglik, gradient, hessian, gone)

    def climb(self, theta: Floats, rows: Ints, left: Floats) -> _Iterate:
        """Climb from each point, keeping any constraint at the value `left`. A step that fails is shortened."""
        iterate = self._iterate(theta.copy(), rows)
        going, fraction = np.flatnonzero(iterate.finite), np.ones(len(rows))
        for _ in range(TRIALS):
            if not going.size:
                break
            here = iterate[going]
            step = uphill_on(self.surface, here, reach=1.0) * fraction[going, None]
            promise = np.vecdot(step, here.gradient)
            worth = (promise > SETTLED) & ~(here.gone & (here.gradient_norm > STEEP))
            going, here, step = going[worth], here[worth], step[worth]
            if not going.size:
                break
            theta = self._clipped(here.theta + step * here.scale, rows[going])
            if self.gap is not None:
                theta = self.onto(theta, here.scale, rows[going], None, left[going])
            trial = self._iterate(theta, rows[going])
            rose = trial.finite & (trial.loglik > here.loglik)
            iterate[going[rose]] = trial[rose]
            fraction[going] = np.where(rose, np.minimum(3 * fraction[going], 1.0), fraction[going] / 3)
        return iterate

    def _approach(self, theta: Floats) -> _Iterate:
        """Bring each start to the constraint, and climb along it.

        A start leaps there in the direction that its own curvature suggests. If that fails and the model has
        limits, the start goes part of the way and climbs there first.
        """
        assert self.gap is not None
        rows, part = np.arange(len(theta)), np.ones(len(theta))
        ends = None
        for _ in range(STAGES if self.limits is not None else 1):
            point = self.free_point(theta[rows], rows)
            values, vectors = np.linalg.eigh(np.where(point.finite[:, None, None], point.hessian, 0.0))
            metric = vectors / (np.abs(values) + 1)[:, None] @ vectors.transpose(0, 2, 1)
            left = np.nan_to_num(self.gap(point.params, rows)) * (1 - part[rows])
            iterate = self.climb(self.onto(point.theta, point.scale, rows, metric, left), rows, left)
            moved = iterate.finite
            theta[rows[moved]] = iterate.theta[moved]
            iterate.loglik[part[rows] < 1] = np.nan
            ends = iterate if ends is None else ends
            ends[rows] = iterate
            part[rows] = np.where(moved, 1.0, part[rows] / 2)
            if not (rows := rows[~iterate.finite & point.finite]).size:
                break
        assert ends is not None
        return ends

    def __call__(self, starts: Floats) -> ClimbEnds:
        rows = np.arange(len(starts))
        theta = self._clipped(self.surface.coordinates.theta(starts), rows)
        iterate = self.climb(theta, rows, np.zeros(len(rows))) if self.gap is None else self._approach(theta)
        # The gradient that a long valley leaves grows with the data; that of a collapse does not fall below 1.
        steep = iterate.gradient_norm > np.where(
            iterate.gone, STEEP, max(STEEP, np.sqrt(self.surface.data.failures) / 10)
        )
        ones = np.ones(theta.shape)
        at_limit = self._stopped(iterate.theta, rows, ones) | self._stopped(iterate.theta, rows, -ones)
        loglik = np.where(iterate.finite & ~steep, iterate.loglik, np.nan)
        return ClimbEnds(iterate.params, loglik, at_limit.sum(axis=1) > 0)


def limits_in_theta(surface: Surface, data: Observations) -> Floats | None:
    """Return the least and the greatest of each coordinate, in two rows, if the model sets limits on these data."""
    if (limits := surface.model.geometry.limits(data)) is None:
        return None
    given, kept = np.isfinite(limits), surface.coordinates.kept
    return np.where(given[:, kept], surface.coordinates.theta(np.where(given, limits, 0.5)), limits[:, kept])


class Maximiser:
    """Runs many climbs at once, on the likelihood of the data or on those of resamples."""

    def __init__(self, model: Model, data: Observations, samples: Sequence[Observations] = ()) -> None:
        """Without `samples` the climbs are on `data`. With them, `data` only sets the scales and tolerances."""
        self.model, self.surface, self.samples = model, Surface(model, data), samples or [data]
        limits = [limits_in_theta(self.surface, sample) for sample in self.samples]
        self._limits = None
        if any(each is not None for each in limits):
            endless = np.repeat([[-np.inf], [np.inf]], len(self.surface.coordinates.kept), axis=1)
            self._limits = np.array([endless if each is None else each for each in limits])
        alike = positions_by_key(map(model.likelihood.layout, self.samples))
        self._stacks = [(np.array(each), Stack([self.samples[i] for i in each])) for each in alike]

    def by_layout(self, owner: Ints) -> list[tuple[Ints, Callable[[Ints], Sample]]]:
        """Group points by whether their samples can be stacked. `owner` gives each point's sample.

        Returns, for each group, the positions of its points, and a function from positions within the group to
        their data.
        """
        if len(self.samples) == 1:
            return [(np.arange(len(owner)), lambda _: self.samples[0])] if len(owner) else []

        def picker(stack: Stack, places: Ints) -> Callable[[Ints], Sample]:
            return lambda rows: stack.pick(places[rows])

        found = ((np.flatnonzero(np.isin(owner, members)), members, stack) for members, stack in self._stacks)
        return [
            (rows, picker(stack, np.searchsorted(members, owner[rows])))
            for rows, members, stack in found
            if rows.size
        ]

    @np.errstate(all="ignore")
    def __call__(self, starts: Floats, owner: Ints | None = None, gap: Gap | None = None) -> ClimbEnds:
        """Climb from each start, on the sample that `owner` gives for it, and held to the constraint `gap` if any."""
        owner = np.zeros(len(starts), dtype=np.int64) if owner is None else owner
        ends = ClimbEnds(starts.copy(), np.full(len(starts), np.nan), np.zeros(len(starts), dtype=bool))
        for rows, sample in self.by_layout(owner):
            limits = None if self._limits is None else self._limits[owner[rows]]
            constraint = None if gap is None else _restricted(gap, rows)
            ends[rows] = _Ascent(self.surface, sample, limits, constraint)(starts[rows])
        return ends


def _restricted(gap: Gap, rows: Ints) -> Gap:
    """Return the constraint as the climbs in `rows` see it, which number themselves from 0."""
    return lambda params, some: gap(params, rows[some])
