"""Climbs to corners: the cusps of our families on censored data, and those of a family that is not ours.

The likelihood of a user's or SciPy's family may be highest at a kink, or with an end of the support against a value. A
climb by derivatives is still steep there, and would be taken for a collapse, so the simplex goes on from where it
stops. Where the density has a pole at an end that can move, the likelihood has no bound. The simplex is kept out of
those parameters, and so finds the highest point on their border. For a generalised Pareto law, that point is the
uniform law.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import Family
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.ascent import ClimbEnds, Maximiser
from tracker.roots.rounds import CONTINUED
from tracker.solvers.baselines import Simplex

SIMPLEX_TRIES = 3  # the most climbs that go on without derivatives
BARRIER = 0.01  # the weight of the penalty that keeps the support's ends away from the extreme values
TINY = 1e-16  # a share of units below which the barrier grows no further
MOST_CUSPS = 40  # that are tried, nearest to the data first
SHORT, SHORTER = 1e-7, 1e-4  # of the data's span: how far the end of a support is held from a cusp
RETREATS = 2  # the most points with a pole from which a climb starts again on the border


def _has_a_pole(model: Model, params: Floats) -> Mask:
    found, (model, params) = np.zeros(len(params), dtype=bool), model.at_centre(params)
    for leaf in model.distribution.leaves if model.distribution else ():
        found |= leaf.family.has_a_moving_pole(params[:, leaf.columns])
    return found


def may_be_unbounded(model: Model, data: Observations, params: Floats) -> Mask:
    """Mark the points at which a pole or a narrowing component shows a collapse."""
    exact = data.lower[data.kinds["exact"]] - model.origin
    found = _has_a_pole(model, params) | (model.geometry.runaway(params, data) == Outcome.UNBOUNDED)
    for leaf in model.distribution.leaves if model.distribution and not model.factors else ():
        found |= leaf.family.spikes_on(params[:, leaf.columns], exact)
    return found


@dataclass(frozen=True)
class _SimplexWithoutPoles(Simplex):
    """The simplex, for which a point with a pole lies outside the domain.

    `barrier` is the weight of a penalty that keeps the ends of the support a little away from the extreme values.
    """

    barrier: float = 0.0

    def arguments(self, surface: Surface, scale: Floats) -> tuple[Callable[[Floats], Any], dict[str, Any]]:
        objective, arguments = super().arguments(surface, scale)
        model, data, least = surface.model, surface.data, np.inf
        ages = data.midpoints if model.factors else data.ends[[0, -1]]

        def without_poles(x: Floats) -> float:
            nonlocal least
            value, params = objective(x), surface.coordinates.params(x[None] * scale)
            if self.barrier and value < np.inf:
                failed = model.curves.given(data.covariates).cdf(params, ages)[0]
                value -= self.barrier * np.log(max(failed.min(), TINY) * max(1 - failed.max(), TINY))
            if value < least:  # the question is costly, and only the best point is kept
                if _has_a_pole(model, params)[0]:
                    return np.inf
                least = value
            return value

        return without_poles, arguments


def _on_the_border(model: Model, data: Observations, poles: Floats, others: Floats) -> Floats:
    """Move each point with a pole toward the likeliest of the `others` that has none, until it has none either."""
    others = others[~may_be_unbounded(model, data, others)]
    if not len(poles) or not len(others):
        return poles[:0]
    goal = others[np.nan_to_num(model.likelihood.loglik(others, data), nan=-np.inf).argmax()]
    found = [poles[:0]]
    for pole in poles:
        way = model.starts.covering(pole + np.linspace(0, 1, 100)[:, None] * (goal - pole), data)
        found.append(way[~_has_a_pole(model, way) & np.isfinite(model.likelihood.loglik(way, data))][:1])
    return np.concatenate(found)


def _by_simplex(model: Model, data: Observations, points: Floats) -> ClimbEnds:
    """Climb without derivatives, and return the highest point of each climb.

    A simplex flattens against a wall and stops. So it is run again behind a barrier, along which it can slide, and
    then once more without.
    """
    best = ClimbEnds(points.copy(), np.full(len(points), -np.inf), np.zeros(len(points), dtype=bool))
    for barrier, tolerance in ((0.0, 1e-3), (BARRIER, 1e-3), (0.0, 1e-5)):
        points = _SimplexWithoutPoles(tolerance=tolerance, barrier=barrier).solve(model, data, points).end
        heights = model.likelihood.loglik(points, data)
        rose = heights > best.loglik
        best.params[rose], best.loglik[rose] = points[rose], heights[rose]
    return best


def rough_climbs(model: Model, data: Observations, points: Floats, starts: Floats) -> ClimbEnds:
    """Climb on from the first of these points. An end that shows a collapse has no log-likelihood.

    The `starts` of the search show where the density has no pole.
    """
    ends = Maximiser(model, data)(points[~may_be_unbounded(model, data, points)][:CONTINUED])
    is_steep = np.isnan(ends.loglik) & ~may_be_unbounded(model, data, ends.params)
    poles = np.concatenate([ends.params, points])
    border = _on_the_border(model, data, poles[_has_a_pole(model, poles)][:RETREATS], starts)
    corners = np.concatenate([ends.params[is_steep][:SIMPLEX_TRIES], border])
    if len(corners):
        ends = ClimbEnds.join([ends, _by_simplex(model, data, corners)])
    ends.loglik[may_be_unbounded(model, data, ends.params)] = np.nan
    return ends


def cusps(model: Model, data: Observations) -> Floats:
    """Return the tops of one family at which the end of its support, with a pole, meets the bound of an interval.

    Unless an exact value is nearest to that end, the likelihood is bounded there, and falls steeply beyond the bound.
    """
    family, none = model.distribution, np.empty((0, len(model.parameters)))
    if not isinstance(family, Family) or not family.moving_end:
        return none
    side, view = family.pole_side, data.beyond(model.origin)
    view = view if side > 0 else view.mirrored
    if (view.upper[view.kinds["exact"]] <= view.upper.min()).any():
        return none
    is_outermost = np.isfinite(view.lower) & (view.lower < view.upper.min())
    nearest_first = np.unique(view.lower[is_outermost])[::-1]
    bounds = nearest_first[:MOST_CUSPS]
    ends = side * np.r_[bounds + SHORT * view.span, bounds + SHORTER * view.span]
    if not len(starts := family.with_pole_at(ends, view.span)):
        return none

    def gap(params: Floats, rows: Ints) -> Floats:
        return (np.ravel(family.support(jets.constants(params))[int(side < 0)]) - ends[rows]) / view.span

    found = Maximiser(model, data)(model.parameters.pin(starts), gap=gap)
    at, before = found[: len(bounds)], found[len(bounds) :]
    has_pole = np.isfinite(np.array(family.corner(at.params))).all(axis=0)
    return at.params[has_pole & (at.loglik > before.loglik)]
