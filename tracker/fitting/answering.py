"""Which model answers a question put to a fit: its own, or that of the edge which its verdict names."""

import numpy as np

from tracker.fitting.assessment import assess
from tracker.inference.fitted import Fitted
from tracker.models.vocabulary import CORNER
from tracker.roots.options import SearchOptions
from tracker.roots.rounds import run_here
from tracker.roots.search import brief_search


def answering(fitted: Fitted, seed: np.random.SeedSequence) -> Fitted | None:
    """A fit that has a chosen root, or whose edge is a point of its own model; None if there is none."""
    while fitted.chosen is None:
        steeper = fitted.beyond_the_corner
        edge = steeper.edge if steeper else fitted.favoured
        if edge is None or not edge.model.parameters.free or (steeper and steeper.mirrored):
            return None
        if edge.kind == CORNER or edge.model.same_as(fitted.model):
            break
        findings = brief_search(edge.model, fitted.data, fitted.thresholds, seed, run_here)
        options = SearchOptions(thresholds=fitted.thresholds)
        fitted = assess(edge.model, fitted.data, findings, options, seed, run_here).fitted
    return fitted
