"""Which model answers a question put to a fit: its own, or that of the edge which its verdict names."""

from typing import NamedTuple

import numpy as np

from tracker.fitting.assessment import assess
from tracker.inference.fitted import Fitted
from tracker.models import edges as simpler_models
from tracker.models.edge_kinds import CORNER
from tracker.roots.choose import ONE_BOUNDARY
from tracker.roots.edges import Edge, climbed
from tracker.roots.options import SearchOptions
from tracker.roots.rounds import run_here
from tracker.roots.search import brief_search


class Steeper(NamedTuple):
    """The fit which shows that a corner wins only since a shape under 1 has no maximum."""

    edge: Edge
    mirrored: bool  # it is of minus the variable, as for maxima, and no model here can answer in its place


@np.errstate(all="ignore")
def beyond_the_corner(fitted: Fitted) -> Steeper | None:
    """For such a shape the first failure gives the threshold far more closely than the data give anything else."""
    corner = fitted.favoured
    if corner is None or corner.kind != CORNER or not (side := simpler_models.corner_side(fitted.model)):
        return None
    data = fitted.data if side > 0 else fitted.data.mirrored
    less = simpler_models.threshold_at_first_failure(data)
    found = less and climbed(less, simpler_models.make(less, fitted.model), data)
    return Steeper(found, side < 0) if found and found.loglik > corner.loglik + ONE_BOUNDARY else None


def answering(fitted: Fitted, seed: np.random.SeedSequence) -> Fitted | None:
    """A fit that has a chosen root, or whose edge is a point of its own model; None if there is none."""
    while fitted.chosen is None:
        steeper = beyond_the_corner(fitted)
        edge = steeper.edge if steeper else fitted.favoured
        if edge is None or not edge.model.parameters.free or (steeper and steeper.mirrored):
            return None
        if edge.kind == CORNER or edge.model.same_as(fitted.model):
            break
        findings = brief_search(edge.model, fitted.data, fitted.thresholds, seed, run_here)
        options = SearchOptions(thresholds=fitted.thresholds)
        fitted = assess(edge.model, fitted.data, findings, options, seed, run_here).fitted
    return fitted
