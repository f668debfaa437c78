"""The scan: a walk along the profile likelihood of each free parameter, toward each end of its domain.

No list of a model's edges is complete, so the scan looks for them in a way that needs only the likelihood. A walk
moves one parameter outward in growing strides, and after each stride maximises over the others. It goes on through
any dip, until the profile levels off, falls for good, or collapses on a value. A level that is high enough is an
edge, and a peak that the walk has passed may be a maximum that the search missed.

All the walks advance together, as the rows of one array. In each turn a row tries one point: the first of a new
stride, or a Newton step toward the profile. Lengths are in the model's scales.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.ascent import STEEP, limits_in_theta
from tracker.solvers.newton import uphill

TURNS = 250  # at most
FIRST_STRIDE = 0.5
SHORTEST_STRIDE = 0.02  # a walk that cannot make a stride of this length is blocked
CORRECTIONS = 8  # the most Newton steps toward the profile after one stride
LEVEL = 2e-5  # a change of the log-likelihood that is as good as none
# Formulas that are not ours may lose their digits far out, and give any value beyond. So for them a coarser change is
# as good as none, and a stride near the floor is too short to leap over the stretch in which the digits go.
COARSE_LEVEL, LEAP = 5e-4, 2.5
ROUGH = 0.05  # the profile is needed only to within this share of its latest change, and of its depth below the floor
NEAR = 10.0  # a stride that fails is tried again, shorter, if it began less than this below the floor
# A profile has fallen for good at this depth below the floor, plus a half for each unit in the data.
DEEP = 50.0
SURPRISE = 3.0  # a fall of so many times what was foretold may be onto another ridge
OVERFLOWED = 50.0  # a change in the log of a scale, within one stride, that only overflow explains
FAR = 3.0  # a walk that is blocked has found a level only if it has come this far
# If nothing has overflowed, some coordinate of such a walk must also have changed by so many of its first scales.
REMOTE = 50.0
FLATTENED = 0.01  # of its steepest rate: a remote profile that falls no faster has all but levelled off


class Scanned(NamedTuple):
    """What the walks found above the floor, as points with a row for each."""

    levels: Floats  # where a profile levelled off
    peaks: Floats  # where it turned down again, after a rise


@dataclass
class _ScanWalks(ParallelArrays):
    """Walks in progress, each with its latest point on the profile, which is called its footing."""

    moved: Floats  # a row of zeros, with the walk's direction, 1 or -1, at the coordinate that it moves
    footing: Point
    heading: Floats  # the tangent of the profile at the footing, for a stride of length 1
    stride: Floats
    come: Floats  # the sum of the strides so far
    rising: Mask  # whether the last stride rose
    slope: Floats  # of the last stride
    steepest: Floats  # the least slope of any stride
    calm: Floats  # the length of the latest strides that have changed nothing, of which none counts as over 1
    level: Floats  # the parameters before those strides. Further out, they would only be nearer to overflow
    shelf: Floats  # the last parameters at which a fall had all but levelled off, or NaN
    trial: Point  # the best point so far at the end of the next stride
    step: Floats  # Newton's, from `trial` toward the profile
    reach: Floats  # the longest that this step may be. It grows while steps succeed
    corrections: Ints  # of `trial` so far, or -1 if the stride is yet to be made


def _held(point: Point, moved: Floats, gradient: Floats) -> Point:
    """The points with this gradient, and with derivatives such that a step leaves each moved coordinate alone."""
    free, usable = moved == 0, point.finite
    hessian = np.where(free[:, :, None] & free[:, None] & usable[:, None, None], point.hessian, 0.0)
    hessian -= np.eye(free.shape[1]) * ~free[:, None]
    gradient = np.where(free & usable[:, None], gradient, 0.0)
    return Point(point.theta, point.params, point.scale, point.loglik, gradient, hessian)


def _tangent(point: Point, moved: Floats) -> Floats:
    """How every coordinate changes along the profile, as the moved one goes a scale further."""
    pull = np.vecdot(point.hessian, moved[:, None])
    return moved + uphill(_held(point, moved, pull), reach=1e4)


class _Scan:
    """The walks from one point. Each is followed for as long as it may yet level off above the `floor`."""

    def __init__(self, surface: Surface, start: Floats, floor: float) -> None:
        self.surface, self.origin, self.floor = surface, surface.at_params(start[None]), floor
        self.limits = limits_in_theta(surface, surface.data)
        self.is_exact = surface.model.has_exact_derivatives
        self.none = LEVEL if self.is_exact else COARSE_LEVEL
        self.levels: list[Floats] = []
        self.peaks: list[Floats] = []

    def _depth(self, point: Point) -> Floats:
        return np.maximum(self.floor - point.loglik, 0.0)

    def _distance(self, point: Point) -> Floats:
        """How far the points lie from the origin, in its scales."""
        return (np.abs(point.theta - self.origin.theta) / self.origin.scale).max(axis=1)

    def _unit(self, walks: _ScanWalks) -> Floats:
        """The length of a stride of one scale. A long numerical scale in a log or a logit counts in full."""
        if self.is_exact:
            return np.ones(len(walks))
        is_linked = ~np.isin(self.surface.coordinates.kept, self.surface.model.parameters.columns("real"))
        return np.maximum(np.vecdot(walks.footing.scale * is_linked, np.abs(walks.moved)), 1.0)

    def _try(self, walks: _ScanWalks) -> None:
        """Evaluate each walk's next point, and keep it as the trial if it begins a stride or is higher."""
        footing, trial, striding = walks.footing, walks.trial, walks.corrections < 0
        ahead = footing.theta + walks.stride[:, None] * walks.heading * footing.scale
        onward = trial.theta + walks.step * trial.scale
        theta = np.where(striding[:, None], ahead, onward)
        point = self.surface.at(theta)
        if self.limits is not None:
            point.loglik[((theta < self.limits[0]) | (theta > self.limits[1])).any(axis=1)] = np.nan
        point.loglik[~(np.abs(np.log(point.scale / footing.scale)) < OVERFLOWED).all(axis=1)] = np.nan
        kept = striding | (point.finite & (point.loglik > trial.loglik))
        trial[kept] = point[kept]
        taken = np.abs(walks.step).max(axis=1)
        walks.reach = np.where(striding, 1.0, np.where(kept, np.maximum(walks.reach, 3 * taken), taken / 3))
        # `uphill` takes one reach for all rows, so each row's step is found in units of its own reach.
        reach = walks.reach[:, None]
        walks.step = reach * uphill(_held(trial, walks.moved, trial.gradient / reach), reach=1.0)
        walks.corrections += 1

    def _advance(self, walks: _ScanWalks, rows: Mask) -> Mask:
        """Make the trials in these rows the new footings, and mark the walks that end there."""
        trial, change = walks.trial, walks.trial.loglik - walks.footing.loglik
        none, length = self.none + ROUGH * self._depth(trial), walks.stride * self._unit(walks)
        turned = rows & walks.rising & (change < -none) & (walks.footing.loglik > self.floor)
        self.peaks.append(walks.footing.params[turned])
        counted = np.minimum(length, 1.0)  # one long stride may have crossed a dip
        is_calm = np.abs(change) < none * counted
        walks.calm[rows] = np.where(np.abs(change) < none, walks.calm + counted * is_calm, 0.0)[rows]
        walks.level[rows & ~is_calm] = trial.params[rows & ~is_calm]
        walks.rising[rows] = np.where(np.abs(change) < none, walks.rising, change > 0)[rows]
        walks.slope[rows] = (change / length)[rows]
        walks.steepest = np.minimum(walks.steepest, walks.slope)
        is_flat = (walks.slope > FLATTENED * walks.steepest) & (self._distance(trial) > REMOTE)
        on_a_shelf = rows & is_flat & ~walks.rising & (trial.loglik > self.floor)
        was_a_dip = rows & walks.rising & (walks.shelf == walks.footing.params).all(axis=1)
        walks.shelf[was_a_dip] = np.nan
        walks.shelf[on_a_shelf] = trial.params[on_a_shelf]
        walks.come[rows] += length[rows]
        walks.stride[rows] *= np.where(walks.corrections[rows] < CORRECTIONS / 2, 2.5, 1.0)
        walks.footing[rows] = trial[rows]
        walks.heading[rows] = _tangent(trial[rows], walks.moved[rows])
        if not self.is_exact:
            near = rows & (self._depth(trial) < NEAR)
            walks.stride[near] = np.minimum(walks.stride, LEAP / self._unit(walks))[near]

        levelled = rows & (walks.calm >= 2)
        self.levels.append(walks.level[levelled & (trial.loglik > self.floor)])
        has_fallen = rows & (self._depth(trial) > DEEP + self.surface.data.units / 2)
        self._keep_shelves(walks.shelf[has_fallen | (levelled & (trial.loglik <= self.floor))])
        return levelled | has_fallen

    def _keep_shelves(self, shelves: Floats) -> None:
        """Take these for levels. Beyond them the walks were lost, since far out the derivatives lose their digits."""
        self.levels.append(shelves[~np.isnan(shelves[:, 0])])

    def _give_up(self, walks: _ScanWalks) -> None:
        """Keep the footings of blocked walks that were far out and nearly level, as where numbers overflow."""
        footing = walks.footing
        # Just beside a narrow ridge the gradient is steep, though the ridge itself is level.
        slope = np.minimum(np.abs(np.vecdot(footing.gradient, walks.moved)), np.abs(walks.slope))
        # A ridge that only turns back in the moved coordinate blocks a walk too, but nearer, and with no overflow.
        at_a_bend = walks.trial.finite & (walks.stride < SHORTEST_STRIDE) & (self._distance(footing) < REMOTE)
        # A profile that still falls at half its steepest rate is not levelling off, however gentle that rate is.
        falls_on = walks.slope < walks.steepest / 2
        is_level = (slope < STEEP) & (walks.come > FAR) & ((walks.calm >= 1) | ~(at_a_bend | falls_on))
        # Differences fail where a law grows sharp, which may be well before its profile levels off.
        may_level = walks.rising & ~walks.trial.finite & bool(self.surface.model.other_families)
        kept = may_level | (is_level & (footing.loglik > self.floor))
        self.levels.append(walks.level[kept])
        self._keep_shelves(walks.shelf[~kept])

    def _has_lost_the_ridge(self, walks: _ScanWalks) -> Mask:
        """Mark the strides from above the floor that fell far more than the slope and the curvature foretold."""
        footing, move = walks.footing, walks.stride[:, None] * walks.heading
        foretold = np.vecdot(move, footing.gradient + np.vecdot(footing.hessian, move[:, None]) / 2)
        fall = footing.loglik - walks.trial.loglik
        return (
            (footing.loglik > self.floor)
            & (walks.trial.loglik < self.floor)
            & (fall > SURPRISE * (np.abs(foretold) + 1))
        )

    def _turn(self, walks: _ScanWalks) -> _ScanWalks:
        """Take one turn, and return the walks that go on."""
        self._try(walks)
        trial, footing = walks.trial, walks.footing
        promise = np.vecdot(walks.step, trial.gradient) / np.minimum(walks.reach, 1.0)
        enough = self.none / 4 + ROUGH * (np.abs(trial.loglik - footing.loglik) + self._depth(trial))
        arrived = trial.finite & (promise < enough)
        lost = arrived & self._has_lost_the_ridge(walks)
        arrived &= ~lost
        failed = ~arrived & (lost | ~trial.finite | (walks.corrections >= CORRECTIONS))
        ended = self._advance(walks, arrived) if arrived.any() else arrived
        walks.stride[failed] /= 4
        walks.corrections[arrived | failed] = -1
        blocked = failed & ((walks.stride < SHORTEST_STRIDE) | (self._depth(footing) > NEAR))
        if blocked.any():
            self._give_up(walks[blocked])
        # Only a walk that rises can be collapsing, and the question is costly.
        if (rising := arrived & walks.rising & ~ended).any():
            ended[rising] = self.surface.runaway(trial.params[rising]) == Outcome.UNBOUNDED
        going = ~(ended | blocked)
        return walks if going.all() else walks[going]

    def __call__(self) -> Scanned:
        axes = np.eye(len(self.surface.coordinates.kept))
        moved = np.vstack([axes, -axes])
        count = len(moved)
        here = self.origin[np.zeros(count, dtype=np.int64)]
        walks = _ScanWalks(
            moved,
            footing=here,
            heading=_tangent(here, moved),
            stride=np.full(count, FIRST_STRIDE),
            come=np.zeros(count),
            rising=np.zeros(count, dtype=bool),
            slope=np.zeros(count),
            steepest=np.zeros(count),
            calm=np.zeros(count),
            level=here.params.copy(),
            shelf=np.full(here.params.shape, np.nan),
            trial=here.copy(),
            step=np.zeros(moved.shape),
            reach=np.ones(count),
            corrections=np.full(count, -1),
        )
        for _ in range(TURNS):
            if not len(walks := self._turn(walks)):
                break
        self._give_up(walks)
        none = self.origin.params[:0]
        return Scanned(np.concatenate([none, *self.levels]), np.concatenate([none, *self.peaks]))


@np.errstate(all="ignore")
def scan(surface: Surface, start: Floats, floor: float) -> Scanned:
    """Walk from the point `start` in every direction, and return the levels and peaks that lie above the `floor`."""
    return _Scan(surface, start, floor)()
