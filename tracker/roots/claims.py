"""Judging a claim, which is an estimate that was made elsewhere, against the roots that a search has found.

A claim is a root if the two differ by no more than the rounding of the claim's digits, together with a distance that
would change the log-likelihood by less than `HIGHER`. The second allowance is for programs that print many digits
but stop a little short. Reaching a root from the claim proves nothing, since most starts reach one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.rounds import Findings
from tracker.roots.rules import CLAIM, HIGHER
from tracker.roots.starts import Claim
from tracker.roots.verify import ABSURD, Root
from tracker.solvers.newton import Newton, Safeguarded

NUDGES = np.array([1e-9, 1e-7])  # in scales, by which a claim is moved off an end of the support
MOST_REARRANGED = 5  # components, whose every order is tried. More are put in the standard order


class JudgedClaim(NamedTuple):
    """A claim, with the likelihood at that very point. Roots are given by their numbers."""

    claim: Claim
    loglik: float
    score: float  # the largest element of the gradient, in scales
    root: int | None  # the root that the claim is
    climbs_to: int | None  # the root that the safeguarded solver reaches from the claim
    climb: Outcome  # how that attempt ended


def _distance(surface: Surface, root: Root, params: Floats, rounding: Floats) -> float:
    """Return how far a point is from a root, or infinity if it is too far to be that root.

    The distance is the log-likelihood that rounding leaves unexplained. Ties are settled by the distance in scales.
    """
    from scipy.optimize import lsq_linear  # slow to import

    kept, at = surface.coordinates.kept, surface.at_params(root.params[None])
    offset, allowed = (params - root.params)[kept] / at.scale[0], rounding[kept] / at.scale[0]
    # Beyond a fraction of a scale, the curvature at the root says nothing.
    if not at.finite[0] or (np.abs(offset) > allowed + 0.5).any():
        return np.inf
    values, vectors = np.linalg.eigh(at.hessian[0])
    metric = np.sqrt(np.maximum(np.abs(values), HIGHER))[:, None] * vectors.T
    # Each parameter may move within its rounding. Heavy rows keep the sum of each mixture's weights as it is.
    effects = np.zeros((len(kept), len(params)))
    effects[:, kept] = metric / at.scale[0]
    sums = [1e5 * np.isin(np.arange(len(params)), each.free) for each in surface.model.parameters.weights]
    matrix, wanted = np.vstack([effects, *sums]) * rounding, np.r_[metric @ offset, np.zeros(len(sums))]
    unrounded = lsq_linear(matrix, wanted, (-1, 1), method="bvls")
    # Beside a flat root the curvature understates the change, so the likelihood itself is asked along the way.
    rest = params - unrounded.x * rounding - root.params
    on_the_way = surface.model.parameters.pin(root.params + np.array([[0.5], [1.0]]) * rest)
    changes = np.abs(surface.model.likelihood.loglik(on_the_way, surface.data) - root.loglik)
    is_near = unrounded.cost < HIGHER and (changes < 2 * HIGHER).all()
    return float(unrounded.cost + 1e-9 * np.linalg.norm(offset)) if is_near else np.inf


def _nearest_root(surface: Surface, roots: Sequence[Root], claim: Claim) -> int | None:
    """Return the number of the nearest root that a claim can be, under any numbering of its components."""
    geometry = surface.model.geometry
    if surface.model.components <= MOST_REARRANGED:
        points = np.unique(geometry.arrangements(claim.params), axis=0)
    else:
        points = geometry.order(claim.params[None])
    # Each rounding follows its value. Where values are equal, the widest rounding serves them all.
    roundings = [[claim.rounding[claim.params == value].max() for value in point] for point in points]
    distances = [
        min(
            _distance(surface, root, point, np.array(own))
            for point, own in zip(points, roundings, strict=True)
        )
        for root in roots
    ]
    return int(np.argmin(distances)) + 1 if np.isfinite(distances).any() else None


def _ends_on_a_value(model: Model, data: Observations, params: Floats) -> bool:
    """Whether the support of some component ends exactly on a value in the data."""
    leaves = model.distribution.leaves if model.distribution and not model.factors else ()
    supports = (leaf.family.support(jets.constants(params[None, leaf.columns])) for leaf in leaves)
    return any(np.isin(end, data.ends - model.origin).any() for support in supports for end in support)


def _beside_an_end(model: Model, data: Observations, params: Floats) -> float | None:
    """Return the log-likelihood of a point whose support ends at or just beyond a value, or None for any other point.

    Rounding decides on which side of the end such a value falls, so the limit from inside the support is taken. If the
    density is zero or infinite at the end there is no such limit, and every digit of the point counts.
    """
    scales = model.geometry.scales(params[None], data)[0]
    axes = np.diag(np.maximum(scales, 1e-6 * np.abs(params)))[~model.parameters.held]
    moves = np.r_[axes, -axes][:, None] * NUDGES[:, None]
    around = model.solved.likelihood.loglik(model.inward(params + moves.reshape(-1, len(params))), data)
    around = around.reshape(len(moves), len(NUDGES))
    # A move leads inside the support if the likelihood exists there, and not after the opposite move.
    opposite = np.roll(around, len(axes), axis=0)
    inside = around[np.isfinite(around).all(axis=1) & ~np.isfinite(opposite).any(axis=1)]
    if not inside.size:
        return None
    if np.ptp(inside) < 1e-5 * (data.units + abs(inside[0, 0])):
        return float(inside[0, 0])
    if _ends_on_a_value(model, data, params):
        return np.nan
    return float(model.likelihood.loglik(params[None], data)[0])


@np.errstate(all="ignore")
def judge_claims(
    model: Model, data: Observations, findings: Findings, claims: Sequence[Claim]
) -> list[JudgedClaim]:
    """Judge each claim. The search must have had the claims among its starts."""
    if not claims:
        return []
    points = np.array([claim.params for claim in claims])
    at = Surface(model.solved, data).at_params(model.inward(points))
    for row, point in enumerate(points):
        if (height := _beside_an_end(model, data, point)) is not None:
            at.loglik[row], at.gradient[row] = height, np.nan
    at.loglik[at.loglik < ABSURD] = np.nan
    starts = [place for place, origin in enumerate(findings.origins) if origin == CLAIM]
    attempts, surface, judged = findings.attempts, Surface(model, data, Coordinates), []
    for claim, start, loglik, score in zip(claims, starts, at.loglik, at.gradient_norm, strict=True):
        climb, newton = (
            np.flatnonzero((attempts.start == start) & (attempts.solver == name))[0]
            for name in (Safeguarded.name, Newton.name)
        )
        climbed, by_newton = (int(findings.reached[row]) or None for row in (climb, newton))
        root = _nearest_root(surface, findings.roots, claim)
        # Along a ridge, or a valley that bends, a claim can be far from its root and yet as high.
        for number in filter(None, (climbed, by_newton)):
            reached = findings.roots[number - 1]
            may_be_far = reached.kind == "degenerate" or (reached.kind == "maximum" and number == climbed)
            if root is None and may_be_far and abs(reached.loglik - loglik) < HIGHER:
                root = number
        judged.append(
            JudgedClaim(claim, float(loglik), float(score), root, climbed, Outcome(attempts.outcome[climb]))
        )
    return judged
