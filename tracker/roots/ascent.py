"""Climbs that want a height and not a root: they may end at an edge, and may be held to a constraint.

A constrained climb takes Newton's steps for the Lagrangian along the constraint, and returns to it after each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_key
from tracker.data.observations import Observations
from tracker.data.stack import Sample, Stack
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.solvers.newton import uphill

# From points, and the position of each among the starts, to a value that is 0 where the constraint holds.
Gap = Callable[[Floats, Ints], Floats]

TRIALS = 80
SETTLED = 2e-6  # the gain that a step promises, below which the climb ends
STEEP = 0.2  # a scaled gradient that no bounded end has
RETURNS = 30  # steps back to the constraint
NEAR = 1e-5  # in scales: as good as on it
STAGES = 6  # of an approach to a constraint that cannot be reached at one leap
STEP = 1e-4  # in scales, for the constraint's differences


@dataclass
class Ends(ParallelArrays):
    params: Floats
    loglik: Floats  # NaN where the climb was lost, or found no bound
    at_limit: Mask  # whether a parameter is as far as it may go


@dataclass
class _Place(Point):
    """`gradient` and `hessian` are those along the constraint, and hold each parameter that a limit stops."""

    gone: Mask  # whether it has run off


class _Ascent:
    """The climbs whose samples can be stacked."""

    def __init__(
        self, surface: Surface, sample: Callable[[Ints], Sample], limits: Floats | None, gap: Gap | None
    ) -> None:
        """`limits` has the least and the greatest theta for each start."""
        self.surface, self.sample, self.limits, self.gap = surface, sample, limits, gap

    def _clipped(self, theta: Floats, rows: Ints) -> Floats:
        return theta if self.limits is None else theta.clip(self.limits[rows, 0], self.limits[rows, 1])

    def _stopped(self, theta: Floats, rows: Ints, heading: Floats) -> Mask:
        if self.limits is None:
            return np.zeros(theta.shape, dtype=bool)
        low, high = self.limits[rows, 0], self.limits[rows, 1]
        return ((theta <= low + 1e-12 * np.abs(theta)) & (heading < 0)) | (
            (theta >= high - 1e-12 * np.abs(theta)) & (heading > 0)
        )

    def _gaps(self, theta: Floats, scale: Floats, rows: Ints, moves: Floats) -> Floats:
        """With a column for each move."""
        assert self.gap is not None
        around = (theta[:, None] + STEP * moves * scale[:, None]).reshape(-1, theta.shape[1])
        return self.gap(self.surface.coordinates.params(around), rows.repeat(len(moves))).reshape(
            len(rows), -1
        )

    def _shape(self, theta: Floats, scale: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """The constraint's value, gradient and Hessian."""
        size = theta.shape[1]
        axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
        values = self._gaps(theta, scale, rows, np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]]))
        here, ahead, behind, across = np.split(values, [1, 1 + size, 1 + 2 * size], axis=1)
        bend = (ahead + behind - 2 * here)[:, None] * axes
        bend[:, i, j] = bend[:, j, i] = across - ahead[:, i] - ahead[:, j] + here
        return here[:, 0], (ahead - behind) / (2 * STEP), bend / STEP**2

    def onto(self, theta: Floats, scale: Floats, rows: Ints, metric: Floats | None, left: Floats) -> Floats:
        """The points moved to where the gap is `left`, by damped Newton's steps; NaN where that fails."""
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
            done[going[arrived]] = (trial + np.nan_to_num(newton) * scale[going])[arrived]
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

    def _place(self, theta: Floats, rows: Ints) -> _Place:
        point = self.free_point(theta, rows)
        gradient, hessian, free = point.gradient, point.hessian, np.ones(theta.shape)
        along = np.eye(theta.shape[1]) * free[:, None]
        if self.gap is None:
            along *= ~self._stopped(theta, rows, gradient)[:, None]
        else:
            _, slope, bend = self._shape(theta, point.scale, rows)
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
        gone = self.surface.model.geometry.runaway(point.params, self.surface.data) != 0
        return _Place(theta, point.params, point.scale, point.loglik, gradient, hessian, gone)

    def climb(self, theta: Floats, rows: Ints, left: Floats) -> _Place:
        place = self._place(theta.copy(), rows)
        going, fraction = np.flatnonzero(place.finite), np.ones(len(rows))
        for _ in range(TRIALS):
            if not going.size:
                break
            here = place[going]
            step = uphill(here, reach=1.0) * fraction[going, None]
            promise = np.vecdot(step, here.gradient)
            worth = (promise > SETTLED) & ~(here.gone & (here.gradient_norm > STEEP))
            going, here, step = going[worth], here[worth], step[worth]
            if not going.size:
                break
            theta = self._clipped(here.theta + step * here.scale, rows[going])
            if self.gap is not None:
                theta = self.onto(theta, here.scale, rows[going], None, left[going])
            trial = self._place(theta, rows[going])
            rose = trial.finite & (trial.loglik > here.loglik)
            place[going[rose]] = trial[rose]
            fraction[going] = np.where(rose, np.minimum(3 * fraction[going], 1.0), fraction[going] / 3)
        return place

    def _approach(self, theta: Floats) -> _Place:
        """Each start leaps to the constraint as its own curvature suggests, or else goes part of the way first."""
        assert self.gap is not None
        rows, part = np.arange(len(theta)), np.ones(len(theta))
        ends = None
        for _ in range(STAGES if self.limits is not None else 1):
            point = self.free_point(theta[rows], rows)
            values, vectors = np.linalg.eigh(np.where(point.finite[:, None, None], point.hessian, 0.0))
            metric = vectors / (np.abs(values) + 1)[:, None] @ vectors.transpose(0, 2, 1)
            left = np.nan_to_num(self.gap(point.params, rows)) * (1 - part[rows])
            place = self.climb(self.onto(point.theta, point.scale, rows, metric, left), rows, left)
            moved = place.finite
            theta[rows[moved]] = place.theta[moved]
            place.loglik[part[rows] < 1] = np.nan
            ends = place if ends is None else ends
            ends[rows] = place
            part[rows] = np.where(moved, 1.0, part[rows] / 2)
            if not (rows := rows[~place.finite & point.finite]).size:
                break
        assert ends is not None
        return ends

    def __call__(self, starts: Floats) -> Ends:
        rows = np.arange(len(starts))
        theta = self._clipped(self.surface.coordinates.theta(starts), rows)
        place = self.climb(theta, rows, np.zeros(len(rows))) if self.gap is None else self._approach(theta)
        # The gradient that a long valley leaves grows with the data; that of a collapse does not fall below 1.
        steep = place.gradient_norm > np.where(
            place.gone, STEEP, max(STEEP, np.sqrt(self.surface.data.failures) / 10)
        )
        ones = np.ones(theta.shape)
        at_limit = self._stopped(place.theta, rows, ones) | self._stopped(place.theta, rows, -ones)
        loglik = np.where(place.finite & ~steep, place.loglik, np.nan)
        return Ends(place.params, loglik, at_limit.sum(axis=1) > 0)


class Maximiser:
    def __init__(self, model: Model, data: Observations, samples: Sequence[Observations] = ()) -> None:
        """It climbs the likelihood of the data, or of `samples` that are like them."""
        self.model, self.surface, self.samples = model, Surface(model, data), samples or [data]
        limits = [model.geometry.limits(sample) for sample in self.samples]
        self._limits = None
        if any(each is not None for each in limits):
            endless = np.repeat([[-np.inf], [np.inf]], len(model.parameters), axis=1)
            self._limits = np.array([self._in_theta(endless if each is None else each) for each in limits])
        alike = positions_by_key(map(model.likelihood.layout, self.samples))
        self._stacks = [(np.array(each), Stack([self.samples[i] for i in each])) for each in alike]

    def _in_theta(self, limits: Floats) -> Floats:
        coordinates = self.surface.coordinates
        given = np.isfinite(limits)
        return np.where(
            given[:, coordinates.kept],
            coordinates.theta(np.where(given, limits, 0.5)),
            limits[:, coordinates.kept],
        )

    def by_layout(self, owner: Ints) -> list[tuple[Ints, Callable[[Ints], Sample]]]:
        """The positions of the points whose samples stack together, and a function from some of them to their data."""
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
    def __call__(self, starts: Floats, owner: Ints | None = None, gap: Gap | None = None) -> Ends:
        """`owner` gives each start's sample."""
        owner = np.zeros(len(starts), dtype=np.int64) if owner is None else owner
        ends = Ends(starts.copy(), np.full(len(starts), np.nan), np.zeros(len(starts), dtype=bool))
        for rows, sample in self.by_layout(owner):
            limits = None if self._limits is None else self._limits[owner[rows]]
            ends[rows] = _Ascent(self.surface, sample, limits, gap and _among(gap, rows))(starts[rows])
        return ends


def _among(gap: Gap, rows: Ints) -> Gap:
    return lambda params, some: gap(params, rows[some])
