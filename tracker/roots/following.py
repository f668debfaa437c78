"""Follow maxima from one dataset to another. The path of each is its branch.

The log-likelihood (1 - t) old + t new keeps full weight on what both datasets hold, and brings in what has changed
as t goes from 0 to 1. A maximum moves smoothly with t until it meets a saddle, or runs off. A climb on the new data
alone could cross into another basin unnoticed, so the steps here are short enough that the curvature changes little
over each: a step along the tangent, and then Newton's back to the path.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.solvers.newton import FLAT, solve

STEPS = 400  # at most
LONGEST = 0.125  # the longest step in t
REACH = 0.2  # the longest step in the parameters, in scales
CORRECTIONS = 3  # the most Newton's steps back to the path
SETTLED = 1e-4  # the longest Newton step, in scales, that may remain after the corrections
BEND = 2.0  # the factor by which the curvature in any direction may change over one step
SHORTEST = 1e-5  # the shortest step in t, as a share of the way to the nearer end
FLATTENED = 0.1  # a maximum that is stuck has ended if its least curvature has fallen to this share


class Fate(IntEnum):
    """What became of a maximum that was followed."""

    ARRIVED = 0
    ENDED = 1  # it flattened out, as on meeting a saddle, or ran off to an edge
    EXCLUDED = 2  # the new data are impossible at the old maximum
    LOST = 3  # the steps failed, for no reason that the likelihood shows


@dataclass
class Followed(ParallelArrays):
    """Where each maximum was followed to, with a row for each."""

    params: Floats  # the last point that was a maximum
    way: Floats  # its t
    fate: Ints


class _Blend:
    """The log-likelihood (1 - t) old + t new."""

    def __init__(self, model: Model, old: Observations, new: Observations) -> None:
        self.surface, self.old = Surface(model, new), old

    def at(self, theta: Floats, t: Floats) -> tuple[Point, Floats]:
        """Return the blended likelihood at these points, and the rate at which its gradient changes with t."""
        new, old = self.surface.at(theta), self.surface.at(theta, self.old)
        loglik = (1 - t) * old.loglik + t * new.loglik
        gradient = (1 - t)[:, None] * old.gradient + t[:, None] * new.gradient
        hessian = (1 - t)[:, None, None] * old.hessian + t[:, None, None] * new.hessian
        return Point(theta, new.params, new.scale, loglik, gradient, hessian), new.gradient - old.gradient

    def corrected(self, theta: Floats, t: Floats) -> tuple[Point, Floats, Mask]:
        """Take Newton's steps back to the path.

        Returns what `at` does, and whether the steps were short and have settled.
        """
        short = np.ones(len(theta), dtype=bool)
        for _ in range(CORRECTIONS + 1):
            point, drift = self.at(theta, t)
            step = solve(-point.hessian, point.gradient)
            length = np.abs(step).max(axis=1)
            short &= length < REACH / 2
            if (length[short] < SETTLED).all():
                break
            theta = theta + np.where(short[:, None], step, 0.0) * point.scale
        return point, drift, short & (length < SETTLED) & point.finite


def _least_curvature(point: Point) -> Floats:
    return np.linalg.eigvalsh(np.where(point.finite[:, None, None], -point.hessian, 0.0))[:, 0]


def _curved_alike(before: Point, after: Point) -> Mask:
    """Whether the curvature in every direction changed by less than BEND from the maxima `before`."""
    values, vectors = np.linalg.eigh(-before.hessian)
    axes = vectors / np.sqrt(values)[:, None, :]
    curvature = np.where(after.finite[:, None, None], -after.hessian, 0.0)
    ratios = np.linalg.eigvalsh(axes.transpose(0, 2, 1) @ curvature @ axes)
    return (ratios[:, 0] > 1 / BEND) & (ratios[:, -1] < BEND)


@np.errstate(all="ignore")
def follow(model: Model, old: Observations, new: Observations, maxima: Floats) -> Followed:
    """Follow the `maxima` of the `old` data's likelihood, given one to a row, to that of the `new` data."""
    blend = _Blend(model.solved, old, new)
    t, stride = np.zeros(len(maxima)), np.full(len(maxima), LONGEST)
    here, drift = blend.at(blend.surface.coordinates.theta(model.inward(maxima)), t)
    first = _least_curvature(here)
    fate = np.where(here.finite, Fate.LOST, Fate.EXCLUDED)
    going = np.flatnonzero(first > 0)
    for _ in range(STEPS):
        if not going.size:
            break
        point = here[going]
        tangent = solve(-point.hessian, drift[going])
        step = np.minimum(stride[going], REACH / np.abs(tangent).max(axis=1))
        ahead = np.minimum(t[going] + step, 1.0)
        guess = point.theta + (ahead - t[going])[:, None] * tangent * point.scale
        after, rate, sound = blend.corrected(guess, ahead)
        sound &= _curved_alike(point, after)
        moved = going[sound]
        here[moved], drift[moved], t[moved] = after[sound], rate[sound], ahead[sound]
        stride[going] = np.where(sound, np.minimum(2 * step, LONGEST), step / 3)

        point, way = here[going], t[going]
        curvature = _least_curvature(point)
        stuck = ~(stride[going] > SHORTEST * np.minimum(way, 1 - way))
        gone = model.solved.geometry.runaway(point.params, new) != 0
        gone |= ~model.solved.geometry.belongs(point.params)
        ended = gone | (curvature < FLAT) | (stuck & (curvature < FLATTENED * first[going]))
        fate[going[way == 1]] = Fate.ARRIVED
        fate[going[ended]] = Fate.ENDED
        going = going[~(ended | stuck | (way == 1))]
    return Followed(model.outward(here.params), t, fate)
