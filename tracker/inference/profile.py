"""The profile likelihood: likelihood-ratio bounds, their calibration by the bootstrap, and grids for plots.

A likelihood-ratio bound is the farthest value of a target at which the likelihood still reaches a given level,
near any admissible optimum or edge. From each known optimum above that level, a walk moves the target outward
while the other parameters are maximised. At the outermost value that the walks reach, every model is tried
afresh, and any that is still above the level walks on.

The level comes from a critical value for the signed root of the likelihood ratio. Calibration takes that value
from a bootstrap at the top, as in Jeng and Meeker, "Comparisons of approximate confidence interval procedures
for type I censored data".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammainccinv

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.inference.bootstrap import ResampleFits
from tracker.inference.fitted import USUAL_STARTS, Landscape, Optimum, screen_ends
from tracker.inference.targets import ParameterTarget, Target
from tracker.models import factors
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.ascent import ClimbEnds, Maximiser
from tracker.roots.rounds import IDLE
from tracker.roots.rules import Thresholds
from tracker.solvers.newton import climb, holding

# Walks to a bound.
WALK_STEPS = 90  # the most steps in a walk
WALK_ROUNDS = 4  # the most times that the models are tried afresh
GROWTH = 3.0  # a step may be this many times the way come so far
LARGEST_LOG = 690.0  # of a float, nearly
CLOSE = 2e-4  # a walk has arrived when the root of twice its fall is this near the goal
HIGH_ENOUGH = 5e-3  # a new walk must begin this far above the level
FRESH_STARTS = 16  # random starts when a mixture is tried afresh; other models get a quarter as many
LADDER = np.array([0, 1, 2, 4, 8, 16, 32, 64])  # in widths from the data, where the region is sought
PINCHED = 2e-3  # a component with less than this share of the widest spread has shrunk onto one age
FLAT = 1e-3  # a target is undetermined if the likelihood falls by less than this over half a width
STILL = 1e-3  # in widths: a target that moves less over a tenth of a scale has reached its limit

# Calibration.
MANY = (
    500  # with so many failures in each component, the normal law is nearer the truth than 999 resamples are
)
VERY_MANY = 10_000  # with so many failures in all, that holds beside a rival or an edge too
DEPTH = 6.0  # optima further below a top than this do not matter
CONSTRAINED_STARTS = 3  # the most optima of a resample, in each model, from which a constrained climb starts
EMPTY = 0.2  # resamples with no failure cut the tail short if they make up this share of it
BEARS = 0.4  # a target rests on a count of failures if that correlates so strongly with its signed root
CONDITIONS = 50  # with more conditions than this, failures are not counted at each
CALIBRATION_CHUNK = 250  # resamples in one task: many, since the last slow climbs cost as much for few

GRID_TRIALS = 25  # the most steps of a climb at a point of a grid


def _held_to(
    maximiser: Maximiser, targets: Sequence[Target], which: Ints, values: Floats, starts: Floats, owner: Ints
) -> ClimbEnds:
    """Climb from each start, on the sample in `owner`, while the target in `which` is held at its value."""

    def gap(params: Floats, rows: Ints) -> Floats:
        gaps, own = np.empty(len(rows)), which[rows]
        for target in np.unique(own).tolist():
            here = own == target
            gaps[here] = targets[target].gap(maximiser.model, params[here], values[rows[here]])
        return gaps

    return maximiser(starts, owner, gap)


def _overflows(params: Floats) -> Mask:
    """Mark the points at which some parameter is near the end of the range of floats."""
    return ((params != 0) & (np.abs(np.log(np.abs(params))) > 0.9 * LARGEST_LOG)).any(axis=1)


def _square_overflows(params: Floats) -> Mask:
    """Mark the points beyond which some parameter cannot be squared. Climbs stop there, for want of a Hessian."""
    return (np.abs(np.abs(np.log(np.abs(params))) - np.log(np.finfo(float).max) / 2) < 5).any(axis=1)


class Sought(NamedTuple):
    """One bound that is to be found."""

    target: int  # its position among the targets
    sign: int  # 1 for an upper bound, and -1 for a lower
    level: float  # of the log-likelihood at the bound


@dataclass
class _Walks(ParallelArrays):
    """Walks in progress. A place is a value of the target times the bound's sign, so that every walk goes up."""

    search: Ints  # the position of the bound that is sought
    params: Floats  # at `inside`
    height: Floats  # the log-likelihood at `start`
    start: Floats
    inside: Floats  # the farthest place that is known to be above the level
    outside: Floats  # the nearest place that is known not to be, or infinity
    last: Floats  # two columns: the latest places at which a climb succeeded
    falls: Floats  # the root of twice the fall to each of those, which is nearly linear in the place
    at_limit: Mask  # whether a parameter is at its limit at `inside`

    @classmethod
    def begun(cls, search: Ints, params: Floats, height: Floats, start: Floats) -> Self:
        size = len(search)
        return cls(
            search,
            params.copy(),
            height,
            start,
            inside=start.copy(),
            outside=np.full(size, np.inf),
            last=np.column_stack([start, start]),
            falls=np.zeros((size, 2)),
            at_limit=np.zeros(size, dtype=bool),
        )

    def secant(self, goal: Floats) -> Floats:
        """Return the place at which each walk's fall would reach its goal, if it went on as it did last."""
        (before, latest), (fell, fall) = self.last.T, self.falls.T
        return latest + (goal - fall) * (latest - before) / (fall - fell)

    def remember(self, place: Floats, fall: Floats, known: Mask) -> None:
        """Keep the latest places and falls for the secant. A walk whose fall is not `known` will have none."""
        before = np.where(known, self.last[:, 1], np.nan)
        self.last = np.column_stack([before, np.where(known, place, self.last[:, 1])])
        self.falls[known] = np.column_stack([self.falls[:, 1], fall])[known]


class _Walker:
    """Finds many bounds at once. In each method, `index` is the position of a model in `landscape.optima`."""

    def __init__(self, landscape: Landscape, targets: Sequence[Target], searches: Sequence[Sought]) -> None:
        self.landscape, self.targets = landscape, targets
        self.which = np.array([each.target for each in searches])
        self.sign = np.array([each.sign for each in searches])
        self.level = np.array([each.level for each in searches])
        self.width = np.array([targets[each.target].width for each in searches])
        ends = np.array([targets[each.target].ends for each in searches]) * self.sign[:, None]
        self.near_end, self.far_end = ends.min(axis=1), ends.max(axis=1)
        self.bound = np.full(len(searches), -np.inf)
        self.furthest = self.bound.copy()  # the furthest place that a walk reached, even if it was then lost
        self.overflowed = self.bound.copy()  # the furthest place at which overflow ended a walk
        self.in_limit_law = self.bound.copy()  # the bound within a limit law, where such a walk was heading

    def heights(
        self, index: int, search: Ints, place: Floats, starts: Floats, thresholds: Thresholds | None
    ) -> tuple[Floats, Floats, Mask, Mask]:
        """Maximise the likelihood with each target held at its place.

        Returns the points, their log-likelihoods (NaN where a climb was lost or is not admissible), which of
        them are spikes, and which are at a limit.
        """
        maximiser, owner = self.landscape.maximisers[index], np.zeros(len(search), dtype=np.int64)
        ends = _held_to(maximiser, self.targets, self.which[search], place * self.sign[search], starts, owner)
        admissible = screen_ends(maximiser, ends, owner, thresholds)[0]
        collapsed = maximiser.model.geometry.runaway(ends.params, self.landscape.data) == Outcome.UNBOUNDED
        spike = ~admissible & (np.isfinite(ends.loglik) | collapsed)
        return ends.params, np.where(admissible, ends.loglik, np.nan), spike, ends.at_limit

    def _thresholds_from(self, index: int, params: Floats) -> Thresholds | None:
        """Return the thresholds that may stop walks from these points.

        A narrow component that was accepted at the start may lose a little support on the way. To stop there would
        make the bound too tight, so it counts as a spike only once it is twice as narrow as it began.
        """
        model, thresholds = self.landscape.optima[index].model, self.landscape.thresholds
        if thresholds is None or model.components == 1:
            return thresholds
        supports = model.geometry.supports(params, self.landscape.data)
        least = min((each.spread for own in supports for each in own if each.failures > IDLE), default=1.0)
        if least >= thresholds.chance_spread:
            return thresholds
        return replace(
            thresholds, narrow_spread=min(thresholds.narrow_spread, least / 2), chance_spread=least / 2
        )

    def _pinched(self, index: int, params: Floats, asked: Mask) -> Mask:
        """Mark the points, among those `asked` about, at which a component has shrunk onto one age."""
        model, pinched = self.landscape.optima[index].model, np.zeros(len(params), dtype=bool)
        if asked.any() and model.components > 1:
            supports = model.geometry.supports(params[asked], self.landscape.data)
            pinched[asked] = [any(each.spread < PINCHED for each in own) for own in supports]
        return pinched

    def _endless(self, index: int, search: Ints, params: Floats) -> Floats:
        """Return 1 where a point's target is infinite on the side of its bound, -1 on the other side, and else 0."""
        signs, model = np.zeros(len(search)), self.landscape.optima[index].model
        for target in np.unique(self.which[search]).tolist():
            here = self.which[search] == target
            signs[here] = self.targets[target].endless(model, params[here])
        return signs * self.sign[search]

    def _next(self, walks: _Walks, goal: Floats, closed: Mask) -> Floats:
        """Choose each walk's next place: by the secant if that is safe, else by a longer step or by bisection."""
        secant = walks.secant(goal)
        most = walks.inside + np.maximum(GROWTH * (walks.inside - walks.start), self.width[walks.search] / 3)
        onward = np.minimum(
            np.where((secant > walks.inside) & (secant < most), secant, most), self.far_end[walks.search]
        )
        within = (secant > walks.inside) & (secant < walks.outside)
        between = np.where(within, secant, (walks.inside + walks.outside) / 2)
        return np.where(closed, walks.outside, np.where(np.isinf(walks.outside), onward, between))

    def _move_ends(self, walks: _Walks, goal: Floats, at_the_end: Mask) -> None:
        """Let a walk on a log scale go beyond its target's far end, if the secant puts its bound not much further."""
        come, to_go = walks.inside - walks.start, walks.secant(goal) - walks.inside
        for row in np.flatnonzero(at_the_end & (to_go > 0) & (to_go < GROWTH * come)):
            search = walks.search[row]
            if self.targets[self.which[search]].is_a_log:
                self.far_end[search] = min(walks.inside[row] + come[row], LARGEST_LOG)

    def walk(self, index: int, search: Ints, params: Floats, height: Floats, start: Floats) -> Floats:
        """Return the place at which each walk falls to its level: infinite if it never does, and NaN if it is lost."""
        reached, rows = np.full(len(search), np.nan), np.arange(len(search))
        walks, thresholds = _Walks.begun(search, params, height, start), self._thresholds_from(index, params)
        for step in range(WALK_STEPS):
            goal = np.sqrt(2 * (walks.height - self.level[walks.search]))
            width = self.width[walks.search]
            least = 1e-3 * np.minimum(walks.inside - walks.start + width / 100, width)
            # A long step may have landed on another, lower ridge. So when a bracket closes, its far end is tried again.
            closed = walks.outside - walks.inside < least
            if step % 4 == 3:
                walks.last[np.isfinite(walks.outside), 0] = np.nan  # bisect, since secants can creep

            place = self._next(walks, goal, closed)
            found, loglik, spike, at_limit = self.heights(
                index, walks.search, place, walks.params, thresholds
            )
            fall, known = np.sqrt(2 * np.maximum(walks.height - loglik, 0.0)), np.isfinite(loglik)
            high = fall <= goal
            walks.params[high], walks.inside[high] = found[high], place[high]
            walks.at_limit[high] = at_limit[high]
            walks.outside = np.where(high, np.where(closed, np.inf, walks.outside), place)
            walks.remember(place, fall, known)
            self._move_ends(walks, goal, high & (place >= self.far_end[walks.search]))

            # A walk ends when it arrives at its level, runs on without end, or is stopped by a closed bracket.
            beyond = self._endless(index, walks.search, walks.params)
            arrived = np.abs(fall - goal) < CLOSE
            endless = (high & (place >= self.far_end[walks.search])) | (beyond > 0)
            stopped = closed & ~high
            blocked = stopped & ~known
            pinched = self._pinched(index, walks.params, blocked & ~spike)
            # A parameter that a spike or a limit stops is not bounded by the data. A life is bounded there.
            free = [
                self.targets[each].passes(spike[i] or pinched[i], walks.at_limit[i])
                for i, each in enumerate(self.which[walks.search])
            ]
            unbounded = blocked & np.array(free)
            lost = blocked & ~(spike | pinched | walks.at_limit)
            # A walk that overflow has blocked would have gone further, perhaps beyond all the others.
            overflowed = stopped & ~endless & _overflows(walks.params)
            overflowed |= arrived & _square_overflows(found)
            np.maximum.at(self.overflowed, walks.search[overflowed], walks.inside[overflowed])

            slope = np.diff(walks.falls)[:, 0] / np.diff(walks.last)[:, 0]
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
        unfinished = [self.targets[each] for each in self.which[walks.search]]
        lives = np.array([not target.passes(collapse=True, limit=False) for target in unfinished])
        narrowing = self._pinched(index, walks.params, lives)
        reached[rows[narrowing]] = walks.inside[narrowing]
        return reached

    def _explores(self, index: int) -> bool:
        """Whether walks may begin at optima that the fit's search did not find.

        A bound on a parameter may not use them, since their components could be numbered in another order.
        """
        return self.landscape.whole and index == 0 and not isinstance(self.targets[0], ParameterTarget)

    def _from_optima(self, index: int) -> tuple[Ints, Floats, Floats, Floats]:
        """Return the walks that begin at known optima above their levels, as `walk` takes them."""
        model, params, loglik = self.landscape.optima[index]
        if self._explores(index) and (unseen := self.landscape.unseen_optima):
            params, loglik = np.r_[params, unseen.params], np.r_[loglik, unseen.loglik]
        search, point = np.nonzero(loglik >= self.level[:, None])
        values = np.array([target.limit(model, params) for target in self.targets]).reshape(-1, len(params))
        return search, params[point], loglik[point], values[self.which[search], point] * self.sign[search]

    def _afresh(
        self, index: int, searches: Ints, place: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """Climb anew at each place, and return a walk from the best end wherever that is above the level."""
        model, starts, _ = self.landscape.optima[index]
        if index == 0:
            starts = np.concatenate([starts, self.landscape.brought_back])
        if self._explores(index):
            count = FRESH_STARTS if model.components > 1 else FRESH_STARTS // 4
            starts = np.concatenate([starts, model.starts.random(self.landscape.data, count, rng)])
        each = len(starts)
        params, loglik, *_ = self.heights(
            index,
            searches.repeat(each),
            place.repeat(each),
            np.tile(starts, (len(searches), 1)),
            self.landscape.thresholds,
        )
        first = each * np.arange(len(searches))
        best = first + np.nan_to_num(loglik, nan=-np.inf).reshape(-1, each).argmax(axis=1)
        high = loglik[best] > self.level[searches] + HIGH_ENOUGH
        return searches[high], params[best[high]], loglik[best[high]], place[high]

    def _from_the_data(self) -> None:
        """Walk from points of the fit's own model that lie between the data and any bound which is far from them.

        At an edge a target may be infinite, or so remote that no walk can come back from it. The region then reaches
        from there toward the values that the data suggest, and is entered at a ladder of places on the way.
        """
        model, rng = self.landscape.optima[0].model, np.random.default_rng(0)
        starts = model.starts.random(self.landscape.data, USUAL_STARTS, rng)
        usual = np.array([np.sort(each.value(model, starts))[len(starts) // 2] for each in self.targets])
        home = usual[self.which] * self.sign
        for search in np.flatnonzero(np.isfinite(home) & (home > self.bound + 2 * self.width)):
            for place in home[search] - LADDER * self.width[search]:
                if place > self.bound[search]:
                    self._walk_on(0, *self._afresh(0, np.array([search]), np.array([place]), rng))

    def _from_scattered(self) -> None:
        """Walk on from the outermost of the scattered points, wherever that lies beyond a bound."""
        model, params, loglik = self.landscape.scattered
        if not len(params):
            return
        values = np.array([target.exact(model, params) for target in self.targets])
        places = np.nan_to_num(
            values[self.which] * self.sign[:, None], nan=-np.inf, posinf=np.inf, neginf=-np.inf
        )
        places[loglik <= self.level[:, None] + HIGH_ENOUGH] = -np.inf
        best, place = places.argmax(axis=1), places.max(axis=1)
        search = np.flatnonzero(place > self.bound + self.width / 100)
        self.furthest[search] = np.maximum(self.furthest, place)[search]
        self._walk_on(0, search, params[best[search]], loglik[best[search]], place[search])

    def _walk_on(self, index: int, search: Ints, params: Floats, height: Floats, start: Floats) -> None:
        """Take these walks, and move each bound out to the farthest place that they reach."""
        self.bound[search[start >= self.far_end[search]]] = np.inf
        going = np.isfinite(start) & (start >= self.near_end[search]) & (self.bound[search] < np.inf)
        if going.any():
            reached = self.walk(index, search[going], params[going], height[going], start[going])
            np.fmax.at(self.bound, search[going], reached)
            if self.landscape.optima[index].model.run_off:
                np.fmax.at(self.in_limit_law, search[going], reached)

    def __call__(self) -> Floats:
        models = range(len(self.landscape.optima))
        for index in models:
            self._walk_on(index, *self._from_optima(index))
        if self._explores(0):
            self._from_the_data()
            if self.landscape.data.truncated and self.landscape.has_edges:
                self._from_scattered()
        tried = np.full(len(self.level), np.nan)
        for round_ in range(WALK_ROUNDS):
            place = np.maximum(np.maximum(self.bound, self.furthest), self.near_end)
            searches = np.flatnonzero((self.bound < np.inf) & (place != tried))
            if not searches.size:
                break
            tried = place
            for index in models:
                rng = np.random.default_rng(round_)  # the same starts, whatever else is asked
                self._walk_on(
                    index, *self._afresh(index, searches, place[searches] + self.width[searches] / 500, rng)
                )
        is_lost = self.furthest > self.bound + self.width / 100
        is_lost |= (self.overflowed > self.in_limit_law + self.width / 100) & (self.bound < np.inf)
        return np.where(is_lost, np.nan, self.bound) * self.sign


@np.errstate(all="ignore")
def profile_bounds(landscape: Landscape, targets: Sequence[Target], searches: Sequence[Sought]) -> Floats:
    """Return each bound that is sought, on its target's scale: infinite if none exists, NaN if none was found."""
    return _Walker(landscape, targets, searches)() if searches else np.empty(0)


def _move_where_level(optimum: Optimum, data: Observations, targets: Sequence[Target]) -> Mask:
    """Mark the targets that change along a direction in which the likelihood is level at this optimum."""
    surface = Surface(optimum.model, data)
    if not (point := surface.at_params(optimum.params[None])).finite[0]:
        return np.zeros(len(targets), dtype=bool)
    values, vectors = np.linalg.eigh(point.hessian[0])
    is_level = np.abs(values) + np.abs(point.gradient[0] @ vectors) < 10 * FLAT
    if not is_level.any():
        return np.zeros(len(targets), dtype=bool)
    steps = np.r_[np.zeros((1, len(values))), vectors.T[is_level] / 10]
    around = surface.coordinates.params(point.theta + steps * point.scale)
    return np.array([not np.ptp(each.value(optimum.model, around)) < STILL * each.width for each in targets])


@np.errstate(all="ignore")
def determined(optimum: Optimum, data: Observations, targets: Sequence[Target]) -> Mask:
    """Mark the targets that this optimum determines: the likelihood does not stay level if they move.

    At an edge, some targets can move freely.
    """
    (model, params, loglik), which = optimum, np.arange(len(targets)).repeat(2)
    here = np.array([each.value(model, params[None])[0] for each in targets])
    values = np.ravel(
        [value + each.width * np.r_[-0.5, 0.5] for each, value in zip(targets, here, strict=True)]
    )
    ends = _held_to(
        Maximiser(model, data), targets, which, values, np.tile(params, (len(which), 1)), 0 * which
    )
    # A climb that rose has left the edge for a better place, and a short ridge may end within half a width. So the
    # point itself is asked too.
    is_free = (np.abs(ends.loglik.reshape(-1, 2) - loglik) < FLAT).any(axis=1)
    is_free |= _move_where_level(optimum, data, targets)
    is_gone = [
        each.has_run_off(value, data) or each.limit(model, params[None])[0] != value
        for each, value in zip(targets, here, strict=True)
    ]
    return ~is_free & ~np.array(is_gone)


def calibration_is_needless(landscape: Landscape, regular: bool) -> bool:
    """Whether failures are so many that calibration would change nothing.

    `regular` says whether large-sample theory holds at the top.
    """
    (model, params, loglik), data = landscape.top, landscape.data
    alone = sum((each.loglik > loglik - DEPTH).sum() for each in landscape.optima) == 1
    counts = [each.failures for each in model.geometry.supports(params[None], data)[0]] or [data.failures]
    return data.failures >= VERY_MANY or (regular and bool(alone) and min(counts) >= MANY)


def _constrained(fits: ResampleFits, targets: Sequence[Target], truth: Floats) -> Floats:
    """Return, by sample and target, the highest log-likelihood at which the target has its true value."""
    landscape, size = fits.landscape, len(fits.samples)
    best = np.full((size, len(targets)), -np.inf)
    for maximiser, found in zip(fits.maximisers, fits.optima, strict=True):
        rank = np.arange(len(found)) - np.searchsorted(found.owner, found.owner)
        near = found[(rank < CONSTRAINED_STARTS) & (found.loglik > fits.loglik[found.owner] - DEPTH)]
        starts, owner = near.params, near.owner
        if maximiser.model is landscape.top.model:  # the true point meets every constraint
            starts, owner = (
                np.r_[starts, np.tile(landscape.top.params, (size, 1))],
                np.r_[owner, np.arange(size)],
            )
        which, owner = np.arange(len(targets)).repeat(len(owner)), np.tile(owner, len(targets))
        ends = _held_to(maximiser, targets, which, truth[which], np.tile(starts, (len(targets), 1)), owner)
        admissible = screen_ends(maximiser, ends, owner, landscape.thresholds)[0]
        np.maximum.at(best, (owner[admissible], which[admissible]), ends.loglik[admissible])
    return best


def _side(target: Target, value: float, model: Model, params: Floats) -> Floats:
    return np.sign(target.gap(model, params, np.full(len(params), value)))


def _signed_roots(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """Return the signed root of the likelihood ratio, by sample and target, with the landscape's top as the truth.

    It is positive where the estimate is above the truth, and NaN where a sample has no top.
    """
    model, params, _ = landscape.top
    truth = np.array([target.value(model, params[None])[0] for target in targets])
    fits = ResampleFits(landscape, samples, rng)
    # Where every constrained climb ended on a spike, the true point itself is the best that is known.
    at_truth = np.array([model.likelihood.loglik(params[None], sample)[0] for sample in samples])
    held = _constrained(fits, targets, truth)
    held = np.where(np.isfinite(held), held, at_truth[:, None])

    signs = np.column_stack(
        [fits.at_tops(partial(_side, *pair)) for pair in zip(targets, truth, strict=True)]
    )
    return signs * np.sqrt(2 * np.maximum(fits.loglik[:, None] - held, 0.0))


def critical_value(roots: Floats, tail: float, sign: int) -> float:
    """Return the critical value for a bound that misses with the chance `tail`, from resampled signed `roots`.

    `sign` is -1 for a lower bound and 1 for an upper. A resample that has no top counts as extreme.
    """
    ordered = np.sort(np.nan_to_num(-sign * roots, nan=np.inf, posinf=np.inf))
    return max(float(ordered[min(ceil((len(roots) + 1) * (1 - tail) - 1e-9), len(roots)) - 1]), 0.0)


def _failures(model: Model, data: Observations, samples: Sequence[Observations]) -> Floats:
    """Count each sample's failures: in all, by each cause, and at each of the data's conditions."""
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
    """Return a row for each resample: its signed root for each target, and then its counts of failures."""
    counts = _failures(landscape.top.model, landscape.data, samples)
    return np.column_stack([_signed_roots(landscape, targets, samples, rng), counts])


def least_for_counts(landscape: Landscape, roots: Floats, counts: Floats, tail: float) -> Floats:
    """Return the least critical value for each target that rests on so few failures that resamples often have none.

    No resample can have fewer than none, so the signed roots stop short whatever the level. The value returned
    is the one that gives a Poisson mean its exact bound. It is 0 for other targets. `roots` and `counts` are
    the two parts of what `roots_and_failures` returns.
    """
    least = np.zeros(roots.shape[1])
    (observed,) = _failures(landscape.top.model, landscape.data, [landscape.data])
    for part in np.flatnonzero((observed > 0) & ((counts == 0).mean(axis=0) >= EMPTY * tail)).tolist():
        seen, mean = observed[part], gammainccinv(observed[part] + 1, tail)
        exact = np.sqrt(2 * (mean - seen - seen * np.log(mean / seen)))
        bears = np.abs(np.corrcoef(counts[:, part], np.nan_to_num(roots).T)[0, 1:]) > BEARS
        least = np.maximum(least, exact * (bears | (part == 0)))
    return least


@np.errstate(all="ignore")
def over_grid(
    model: Model, data: Observations, columns: Sequence[int], axes: Sequence[Floats], starts: Floats
) -> Floats:
    """Return the profile log-likelihood over a grid of the two parameters in `columns`.

    At each point of the grid that `axes` span, the other parameters are maximised from `starts` and from the
    neighbouring points. The result has a row for each value of the second axis.
    """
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
        best = point.theta.reshape(theta.shape)[loglik.argmax(axis=0), np.arange(len(grid))]
        return best, loglik.max(axis=0)

    theta, loglik = best_from(np.repeat(surface.coordinates.theta(starts)[:, None], len(grid), axis=1))
    cells = np.arange(len(grid)).reshape(len(axes[1]), len(axes[0]))
    for _ in range(2):  # far from the starts, a neighbour's optimum is the better one
        padded = np.pad(cells, 2, "edge")
        near = np.array(
            [cells, padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]]
        ).reshape(5, -1)
        theta, loglik = best_from(theta[np.array([near[0], near[loglik[near].argmax(axis=0), near[0]]])])
    return loglik.reshape(cells.shape)
