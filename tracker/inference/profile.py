"""The profile likelihood: likelihood-ratio bounds, their calibration by the bootstrap, and grids for plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.inference.fitted import Landscape, Optimum, ResampleFits, held_to, standing
from tracker.inference.targets import ParameterTarget, Target
from tracker.models import factors
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.ascent import Maximiser
from tracker.solvers.newton import climb, holding

# A likelihood-ratio bound: the farthest value of a target at which any regular branch or edge is high enough.
#
# From each known top that is high enough, a walk moves the target outward and lets the other parameters do their
# best. At the outermost value that the walks reach, every branch is tried afresh, and any that is still high enough
# walks on.


STEPS = 90  # of a walk
ROUNDS = 4  # of walks
GROWTH = 3.0  # of a step over the way come so far
CLOSE = 2e-4  # in the root of twice the fall
HIGH_ENOUGH = 5e-3  # in log-likelihood, for a new walk
FRESH_STARTS = 16  # for a mixture; a quarter as many for other models
PINCHED = 2e-3  # of the widest spread
FLAT = 1e-3  # a fall over half a width that leaves a target undetermined


class Sought(NamedTuple):
    target: int
    sign: int  # 1 for an upper bound
    level: float  # of the log-likelihood at the bound


@dataclass
class _Walks(ParallelArrays):
    """Places are values of the target times the sign, so each walk goes up."""

    search: Ints
    params: Floats  # at `inside`
    height: Floats  # where it began
    start: Floats
    inside: Floats  # the farthest place known to be high enough
    outside: Floats  # the nearest known not to be, or infinity
    last: Floats  # two columns: the latest places that had a height,
    falls: Floats  # and the root of twice the fall to each, which is nearly linear in the place
    at_limit: Mask


class _Walker:
    def __init__(self, landscape: Landscape, targets: Sequence[Target], searches: Sequence[Sought]) -> None:
        self.landscape, self.targets = landscape, targets
        self.which, self.sign = (np.array([each[i] for each in searches]) for i in (0, 1))
        self.level = np.array([each.level for each in searches])
        self.width = np.array([targets[each.target].width for each in searches])
        ends = np.array([targets[each.target].ends for each in searches]) * self.sign[:, None]
        self.nearest, self.farthest = ends.min(axis=1), ends.max(axis=1)
        self.bound = np.full(len(searches), -np.inf)
        self.furthest = self.bound.copy()  # that a walk got to, whether or not it was then lost

    def heights(
        self, branch: int, search: Ints, place: Floats, starts: Floats
    ) -> tuple[Floats, Floats, Mask, Mask]:
        """The points and heights at these places, NaN where lost; and which are spikes, and which at a limit."""
        climber, owner = self.landscape.climbers[branch], np.zeros(len(search), dtype=np.int64)
        ends = held_to(climber, self.targets, self.which[search], place * self.sign[search], starts, owner)
        sound = standing(climber, ends, owner, self.landscape.thresholds)[0]
        collapsed = climber.model.geometry.runaway(ends.params, self.landscape.data) == Outcome.UNBOUNDED
        spike = ~sound & (np.isfinite(ends.loglik) | collapsed)
        return ends.params, np.where(sound, ends.loglik, np.nan), spike, ends.at_limit

    def _pinched(self, branch: int, params: Floats, asked: Mask) -> Mask:
        """Which of the points asked about have a component that has shrunk onto one age, such as an inspection's."""
        model, pinched = self.landscape.branches[branch].model, np.zeros(len(params), dtype=bool)
        if asked.any() and model.components > 1:
            supports = model.geometry.supports(params[asked], self.landscape.data)
            pinched[asked] = [any(each.spread < PINCHED for each in own) for own in supports]
        return pinched

    def _endless(self, branch: int, search: Ints, params: Floats) -> Floats:
        """1 where a point's target is infinite on the side of its search, -1 on the other side, and else 0."""
        signs, model = np.zeros(len(search)), self.landscape.branches[branch].model
        for target in np.unique(self.which[search]).tolist():
            here = self.which[search] == target
            signs[here] = self.targets[target].endless(model, params[here])
        return signs * self.sign[search]

    def _next(self, walks: _Walks, goal: Floats, closed: Mask) -> Floats:
        (before, latest), (fell, fall) = walks.last.T, walks.falls.T
        secant = latest + (goal - fall) * (latest - before) / (fall - fell)
        most = walks.inside + np.maximum(GROWTH * (walks.inside - walks.start), self.width[walks.search] / 3)
        onward = np.minimum(
            np.where((secant > walks.inside) & (secant < most), secant, most), self.farthest[walks.search]
        )
        within = (secant > walks.inside) & (secant < walks.outside)
        between = np.where(within, secant, (walks.inside + walks.outside) / 2)
        return np.where(closed, walks.outside, np.where(np.isinf(walks.outside), onward, between))

    def walk(self, branch: int, search: Ints, params: Floats, height: Floats, start: Floats) -> Floats:
        """Where each walk falls to its level: infinite if it never does, and NaN if it is lost."""
        size = len(search)
        reached, rows = np.full(size, np.nan), np.arange(size)
        walks = _Walks(
            search, params.copy(), height, start, start.copy(), np.full(size, np.inf),
            np.column_stack([start, start]), np.zeros((size, 2)), np.zeros(size, dtype=bool),
        )  # fmt: skip
        for step in range(STEPS):
            goal = np.sqrt(2 * (walks.height - self.level[walks.search]))
            # A fall that a long step found may be another branch's, so a gap that closes on it is tried again.
            least = 1e-3 * np.minimum(
                walks.inside - walks.start + self.width[walks.search] / 100, self.width[walks.search]
            )
            closed = walks.outside - walks.inside < least
            if step % 4 == 3:
                walks.last[np.isfinite(walks.outside), 0] = np.nan  # bisect, since secants can creep
            place = self._next(walks, goal, closed)
            found, loglik, spike, at_limit = self.heights(branch, walks.search, place, walks.params)
            fall, known = np.sqrt(2 * np.maximum(walks.height - loglik, 0.0)), np.isfinite(loglik)
            high = fall <= goal
            walks.params[high], walks.inside[high], walks.at_limit[high] = (
                found[high],
                place[high],
                at_limit[high],
            )
            walks.outside = np.where(high, np.where(closed, np.inf, walks.outside), place)
            walks.last = np.column_stack(
                [np.where(known, walks.last[:, 1], np.nan), np.where(known, place, walks.last[:, 1])]
            )
            walks.falls[known] = np.column_stack([walks.falls[:, 1], fall])[known]
            slope = np.diff(walks.falls)[:, 0] / np.diff(walks.last)[:, 0]
            beyond = self._endless(branch, walks.search, walks.params)
            arrived = np.abs(fall - goal) < CLOSE
            endless = (high & (place >= self.farthest[walks.search])) | (beyond > 0)
            stopped = closed & ~high
            blocked = stopped & ~known
            pinched = self._pinched(branch, walks.params, blocked & ~spike)
            # A parameter that a spike or a limit stops is not bounded by the data. A life is: its branch ends there.
            free = [
                self.targets[each].passes(spike[i] or pinched[i], walks.at_limit[i])
                for i, each in enumerate(self.which[walks.search])
            ]
            unbounded = blocked & np.array(free)
            lost = blocked & ~(spike | pinched | walks.at_limit)
            nudge = np.clip(np.nan_to_num((goal - fall) / slope), -least, least)
            reached[rows] = np.select(
                [endless | unbounded, arrived, stopped & ~lost], [np.inf, place + nudge, walks.inside], np.nan
            )
            reached[rows[beyond < 0]] = np.nan  # it has yet to come back to any finite value
            going = ~(arrived | endless | stopped)
            np.maximum.at(self.furthest, walks.search[beyond >= 0], walks.inside[beyond >= 0])
            walks, rows = walks[going], rows[going]
            if not rows.size:
                return reached
        # A component that narrows onto the last age seen creeps toward it for ever.
        lives = np.array([not self.targets[each].passes(True, False) for each in self.which[walks.search]])
        narrowing = self._pinched(branch, walks.params, lives)
        reached[rows[narrowing]] = walks.inside[narrowing]
        return reached

    def _from_tops(self, branch: int) -> tuple[Ints, Floats, Floats, Floats]:
        model, params, loglik = self.landscape.branches[branch]
        if not (branch or isinstance(self.targets[0], ParameterTarget)) and (late := self.landscape.late):
            params, loglik = np.r_[params, late.params], np.r_[loglik, late.loglik]
        search, point = np.nonzero(loglik >= self.level[:, None])
        values = np.array([target.value(model, params) for target in self.targets]).reshape(-1, len(params))
        return search, params[point], loglik[point], values[self.which[search], point] * self.sign[search]

    def _afresh(
        self, branch: int, searches: Ints, place: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """At each place, the best climb in this branch if it is high enough."""
        model, starts, _ = self.landscape.branches[branch]
        if self.landscape.whole and not branch and not isinstance(self.targets[0], ParameterTarget):
            count = FRESH_STARTS if model.components > 1 else FRESH_STARTS // 4
            starts = np.concatenate([starts, model.starts.random(self.landscape.data, count, rng)])
        each = len(starts)
        params, loglik, *_ = self.heights(
            branch, searches.repeat(each), place.repeat(each), np.tile(starts, (len(searches), 1))
        )
        best = np.nan_to_num(loglik, nan=-np.inf).reshape(-1, each).argmax(axis=1) + each * np.arange(
            len(searches)
        )
        high = loglik[best] > self.level[searches] + HIGH_ENOUGH
        return searches[high], params[best[high]], loglik[best[high]], place[high]

    def _walk_on(self, branch: int, search: Ints, params: Floats, height: Floats, start: Floats) -> None:
        self.bound[search[start >= self.farthest[search]]] = np.inf
        going = np.isfinite(start) & (start >= self.nearest[search]) & (self.bound[search] < np.inf)
        if going.any():
            reached = self.walk(branch, search[going], params[going], height[going], start[going])
            np.fmax.at(self.bound, search[going], reached)

    def __call__(self) -> Floats:
        branches = range(len(self.landscape.branches))
        for branch in branches:
            self._walk_on(branch, *self._from_tops(branch))
        tried = np.full(len(self.level), np.nan)
        for round_ in range(ROUNDS):
            place = np.maximum(np.maximum(self.bound, self.furthest), self.nearest)
            searches = np.flatnonzero((self.bound < np.inf) & (place != tried))
            if not searches.size:
                break
            tried = place
            for branch in branches:
                rng = np.random.default_rng(round_)  # the same starts, whatever else is asked
                self._walk_on(
                    branch, *self._afresh(branch, searches, place[searches] + self.width[searches] / 500, rng)
                )
        return np.where(self.furthest > self.bound + self.width / 100, np.nan, self.bound) * self.sign


@np.errstate(all="ignore")
def profile_bounds(landscape: Landscape, targets: Sequence[Target], searches: Sequence[Sought]) -> Floats:
    """On each target's scale: infinite where there is no bound, and NaN where none was found."""
    return _Walker(landscape, targets, searches)() if searches else np.empty(0)


@np.errstate(all="ignore")
def determined(peak: Optimum, data: Observations, targets: Sequence[Target]) -> Mask:
    """Whether the likelihood falls when each target leaves its value at this point, as it need not at an edge."""
    (model, params, loglik), which = peak, np.arange(len(targets)).repeat(2)
    values = np.ravel([each.value(model, params[None]) + each.width * np.r_[-0.5, 0.5] for each in targets])
    ends = held_to(
        Maximiser(model, data), targets, which, values, np.tile(params, (len(which), 1)), 0 * which
    )
    return (ends.loglik.reshape(-1, 2) > loglik - FLAT).sum(axis=1) < 1


# Critical values for the signed root of the likelihood ratio, from a bootstrap at the top.
#
# Jeng and Meeker, "Comparisons of approximate confidence interval procedures for type I censored data".


MANY = 500  # failures in each component, from which the normal law is nearer the truth than 999 resamples are
VERY_MANY = 10_000  # failures in all, from which that holds beside a rival or an edge too
DEPTH = 6.0  # below a resample's top, to which its other summits are starts for the constrained climb
SUMMITS = 3
EMPTY = 0.2  # of the tail: the share of resamples with no failure from which they cut it short
BEARS = 0.4  # the correlation of a part's failures with a signed root, from which its target rests on them
CONDITIONS = 50  # beyond which a covariate is a measurement, and its values are no parts of a test
CALIBRATION_CHUNK = 250  # resamples: many, since the last slow climbs cost as much for few


def calibration_is_needless(landscape: Landscape, regular: bool) -> bool:
    """Whether failures are so many that calibration changes nothing. `regular`: large-sample theory holds."""
    (model, params, loglik), data = landscape.top, landscape.data
    alone = sum((branch.loglik > loglik - DEPTH).sum() for branch in landscape.branches) == 1
    counts = [each.failures for each in model.geometry.supports(params[None], data)[0]] or [data.failures]
    return data.failures >= VERY_MANY or (regular and bool(alone) and min(counts) >= MANY)


def _constrained(survey: ResampleFits, targets: Sequence[Target], truth: Floats) -> Floats:
    """With axes (sample, target): the highest log-likelihood at which the target has its true value."""
    landscape, size = survey.landscape, len(survey.samples)
    best = np.full((size, len(targets)), -np.inf)
    for climber, found in zip(survey.climbers, survey.summits, strict=True):
        rank = np.arange(len(found)) - np.searchsorted(found.owner, found.owner)
        near = found[(rank < SUMMITS) & (found.loglik > survey.loglik[found.owner] - DEPTH)]
        starts, owner = near.params, near.owner
        if climber.model is landscape.top.model:  # the true point meets every constraint
            starts, owner = (
                np.r_[starts, np.tile(landscape.top.params, (size, 1))],
                np.r_[owner, np.arange(size)],
            )
        which, owner = np.arange(len(targets)).repeat(len(owner)), np.tile(owner, len(targets))
        ends = held_to(climber, targets, which, truth[which], np.tile(starts, (len(targets), 1)), owner)
        sound = standing(climber, ends, owner, landscape.thresholds)[0]
        np.maximum.at(best, (owner[sound], which[sound]), ends.loglik[sound])
    return best


def _side(target: Target, value: float, model: Model, params: Floats) -> Floats:
    return np.sign(target.gap(model, params, np.full(len(params), value)))


def signed_roots(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """With axes (sample, target); positive where the estimate is above the truth, and NaN where it has no top."""
    model, params, _ = landscape.top
    truth = np.array([target.value(model, params[None])[0] for target in targets])
    survey = ResampleFits(landscape, samples, rng)
    # Where every constrained climb ended on a spike, the true point itself is the best that is known.
    at_truth = np.array([model.likelihood.loglik(params[None], sample)[0] for sample in samples])
    held = _constrained(survey, targets, truth)
    held = np.where(np.isfinite(held), held, at_truth[:, None])

    signs = np.column_stack(
        [survey.at_tops(partial(_side, *pair)) for pair in zip(targets, truth, strict=True)]
    )
    return signs * np.sqrt(2 * np.maximum(survey.loglik[:, None] - held, 0.0))


def critical_value(roots: Floats, tail: float, sign: int) -> float:
    """For the lower (-1) or upper bound that misses with the chance `tail`. A lost resample counts as extreme."""
    ordered = np.sort(np.nan_to_num(-sign * roots, nan=np.inf, posinf=np.inf))
    return max(float(ordered[min(ceil((len(roots) + 1) * (1 - tail) - 1e-9), len(roots)) - 1]), 0.0)


def _failures(model: Model, data: Observations, samples: Sequence[Observations]) -> Floats:
    """With a row for each sample: its failures in all, by each cause, and at each of the data's conditions."""
    conditions = factors.tested(model.factors, data) if model.factors else []
    if len(conditions) > CONDITIONS:
        conditions = []
    rows = []
    for each in samples:
        failed = each.count * ~each.kinds["right"]
        by_cause = [each.surely_failed_by(cause) for cause in range(len(model.causes))]
        by_condition = [
            failed[np.all([each.covariates[column] == value for column, value in at.items()], axis=0)].sum()
            for at in conditions
        ]
        rows.append([each.failures, *by_cause, *by_condition])
    return np.array(rows, dtype=float)


def roots_and_failures(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """Each sample's signed roots, and then its counts of failures."""
    counts = _failures(landscape.top.model, landscape.data, samples)
    return np.column_stack([signed_roots(landscape, targets, samples, rng), counts])


def least_for_counts(landscape: Landscape, roots: Floats, counts: Floats, tail: float) -> Floats:
    """For each target, the least critical value where it rests on failures so few that resamples often have none.

    No resample can have fewer, so the signed roots stop short whatever the level. This value gives a Poisson
    mean its exact bound.
    """
    least = np.zeros(roots.shape[1])
    (observed,) = _failures(landscape.top.model, landscape.data, [landscape.data])
    for part in np.flatnonzero((observed > 0) & ((counts == 0).mean(axis=0) >= EMPTY * tail)).tolist():
        seen, mean = observed[part], gammainccinv(observed[part] + 1, tail)
        exact = np.sqrt(2 * (mean - seen - seen * np.log(mean / seen)))
        bears = np.abs(np.corrcoef(counts[:, part], np.nan_to_num(roots).T)[0, 1:]) > BEARS
        least = np.maximum(least, exact * (bears | (part == 0)))
    return least


# The profile likelihood over a grid of two parameters: at each point, the others do their best.


GRID_TRIALS = 25


@np.errstate(all="ignore")
def over_grid(
    model: Model, data: Observations, columns: Sequence[int], axes: Sequence[Floats], starts: Floats
) -> Floats:
    """The highest of the climbs from `starts`, with a row for each value of the second axis."""
    surface = Surface(model, data, Coordinates)
    held = np.searchsorted(surface.coordinates.kept, columns)
    grid = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*axes)])

    def evaluate(theta: Floats, rows: Ints) -> Point:
        point = holding(surface.at(theta), held)
        swapped = (model.geometry.order(point.params) != point.params).any(axis=1)
        point.loglik[swapped] = np.nan
        return point

    def best_from(theta: Floats) -> tuple[Floats, Floats]:
        """The best climb at each point of the grid, from several starts that lie on the first axis."""
        theta = theta.copy()
        theta[:, :, held] = grid
        point = climb(surface, evaluate, theta.reshape(-1, theta.shape[2]), 0.0, GRID_TRIALS)
        loglik = np.nan_to_num(point.loglik, nan=-np.inf).reshape(len(theta), -1)
        return point.theta.reshape(theta.shape)[loglik.argmax(axis=0), np.arange(len(grid))], loglik.max(
            axis=0
        )

    theta, loglik = best_from(np.repeat(surface.coordinates.theta(starts)[:, None], len(grid), axis=1))
    cells = np.arange(len(grid)).reshape(len(axes[1]), len(axes[0]))
    for _ in range(2):  # far from the starts, a neighbour's optimum is the better one
        padded = np.pad(cells, 2, "edge")
        near = np.array(
            [cells, padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]]
        ).reshape(5, -1)
        theta, loglik = best_from(theta[np.array([near[0], near[loglik[near].argmax(axis=0), near[0]]])])
    return loglik.reshape(cells.shape)
