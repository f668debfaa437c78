"""The account of a search that found no maximum: the facts, from which the model's advice makes a sentence."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.bounding import weibayes
from tracker.models.advice import about_the_data
from tracker.models.model import Drift, Ending, Model, SimplerTop
from tracker.models.placeholders import FIT
from tracker.models.vocabulary import ROOTED, Outcome
from tracker.roots.edges import Edge
from tracker.roots.findings import Findings
from tracker.roots.options import SearchOptions

LAST_STEPS = 5  # of an attempt, over which a parameter's drift is judged


def _simpler(edges: Sequence[Edge]) -> SimplerTop | None:
    rooted = (edge for edge in edges if edge.kind in ROOTED)
    return next(
        (SimplerTop(edge.less.name, edge.params, edge.loglik, edge.less.fix) for edge in rooted if edge.less),
        None,
    )


def _drift(model: Model, data: Observations, findings: Findings) -> Drift | None:
    attempts = findings.attempts
    bounded = np.isfinite(attempts.loglik) & ~np.isin(attempts.outcome, (Outcome.UNBOUNDED, Outcome.ERROR))
    if not bounded.any():
        return None
    highest = np.flatnonzero(bounded)[attempts.loglik[bounded].argmax()]
    before, after = attempts.trace[highest]["params"][-LAST_STEPS:][[0, -1]]
    move = np.nan_to_num(
        (after - before) / model.geometry.scales(np.array([before, after]), data).max(axis=0)
    )
    marked = list(zip(model.parameters, np.sign(move) * (np.abs(move) > np.abs(move).max() / 3), strict=True))
    rising, falling = ([each for each, sign in marked if sign == way] for way in (1, -1))
    return Drift(float(attempts.loglik[highest]), rising, falling)


@np.errstate(all="ignore")
def explain(
    model: Model, data: Observations, options: SearchOptions, findings: Findings, edges: Sequence[Edge]
) -> str:
    if weibayes.applies(model, data):
        return (
            "There are no failures, so there is no estimate. With the values that you fixed, the Weibayes method "
            f"still bounds life from below: `tracker predict {FIT} --level 0.9 --side lower`."
        )
    if options.user_only:
        return (
            "Only your own starts were tried, and none reached a maximum. Add --starts 100 to search widely."
        )
    if not options.probes:
        return "No attempt reached a maximum, and the probes were off. Fit with them to learn why."
    if reason := about_the_data(model, data):
        return reason
    outcomes = Counter(map(Outcome, findings.attempts.outcome.tolist()))
    collapses = findings.attempts.end[findings.attempts.outcome == Outcome.UNBOUNDED]
    ending = Ending(outcomes, _simpler(edges), _drift(model, data, findings), collapses)
    return model.advice.no_maximum(model, data, ending)
