"""From the findings of a search to the fit's edges, verdict and chosen root."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.fitted import Fitted
from tracker.inference.rounding import tally
from tracker.models.advice import about_the_data
from tracker.models.model import Model
from tracker.models.vocabulary import CORNER, LIMIT, Outcome
from tracker.roots import edges, rules
from tracker.roots.edges import Edge
from tracker.roots.rounds import Findings, Runner, maxima_of, run_here
from tracker.roots.rules import (
    CHANCE,
    CONCERNS,
    ONE_BOUNDARY,
    Flag,
    Judgement,
    Level,
    Maximum,
    Thresholds,
    flag,
)
from tracker.roots.search import brief_search
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Root

# Whether a collapse on equal values is the reason that a fit is not clear.


class Tie(NamedTuple):
    value: float
    units: int
    cluster: bool  # whether they are more than rounding would put there, and so a group of their own


def _beyond_rounding(value: float, count: int, data: Observations, simpler: Edge) -> bool:
    half = np.diff(data.ends).min() / 2
    cdf = simpler.model.curves.cdf(simpler.params[None], value + np.array([-half, half]))[0]
    due = max(float(cdf[1] - cdf[0]) * data.units, 1e-300)
    # Rounding to digits makes the cells wider than the least gap, so the fellow ties are the surer guide.
    others = data.count[data.kinds["exact"] & (data.lower != value)]
    due = max(due, float(others.max(initial=0)) / 2)
    return count > due and count * np.log(count / due) - count + due > CHANCE


def collapse(
    model: Model, data: Observations, findings: Findings, edges: list[Edge], regular: bool
) -> Tie | None:
    """The tie that draws most attempts, if it is a cluster or else, with no `regular` maximum, ties draw most."""
    attempts = findings.attempts
    ends = attempts.end[attempts.outcome == Outcome.UNBOUNDED]
    if not len(ends) or not data.census["exact"]:
        return None
    values, counts = tally(data)
    drawn = (model.geometry.collapses(ends, data) == values[counts > 1, None]).sum(axis=1)
    if not drawn.any():
        return None
    value, count = float(values[counts > 1][drawn.argmax()]), int(counts[counts > 1][drawn.argmax()])
    simpler = next((edge for edge in edges if edge.lacks and not edge.model.factors), None)
    cluster = simpler is not None and _beyond_rounding(value, count, data, simpler)
    return (
        Tie(value, count, cluster) if cluster or (not regular and 2 * drawn.sum() > len(attempts)) else None
    )


# From what a search found to its edges, its verdict and its chosen root.


@dataclass(frozen=True)
class Assessment:
    fitted: Fitted
    flags: list[Flag]  # of each root
    maxima: list[Maximum]
    levels: list[Level]  # of each edge
    judgement: Judgement
    tie: Tie | None
    reason: str  # for the choice

    @property
    def concerns(self) -> list[str]:
        return [each for each in CONCERNS if each in self.judgement.concerns or (each == "ties" and self.tie)]


def _flag(model: Model, root: Root, thresholds: Thresholds) -> Flag:
    found = flag(root.supports, thresholds)
    if root.kind == "maximum" and not found.spurious and (why := model.geometry.irregularity(root.params)):
        return Flag(False, f"{why}, so its standard errors are only a guide")
    return found


def _levels(found: Sequence[Edge], contend: bool) -> list[Level]:
    return [
        Level(number, edge.loglik, edge.model.parameters.free, edge.lacks, contend)
        for number, edge in enumerate(found, start=1)
    ]


def _left_behind(model: Model, findings: Findings, found: Sequence[Edge]) -> bool:
    """Whether the highest edge is the limit of a threshold law, yet attempts rose clearly above it the other way."""
    if not found or found[0].kind != LIMIT:
        return False
    attempts = findings.attempts
    rows = model.solved.geometry.belongs(model.inward(attempts.end)) & (attempts.outcome != Outcome.UNBOUNDED)
    return bool((attempts.loglik[rows] > found[0].loglik + ONE_BOUNDARY).any())


@np.errstate(all="ignore")
def assess(
    model: Model,
    data: Observations,
    findings: Findings,
    options: SearchOptions,
    seed: np.random.SeedSequence,
    runner: Runner,
) -> Assessment:
    flags = [_flag(model, root, options.thresholds) for root in findings.roots]
    maxima = maxima_of(findings.roots, flags)
    regular = [maximum.root for maximum in maxima if not maximum.spurious]
    # Data that fix no model's parameters are level in many directions, and no point of that level is an estimate.
    hopeless = not maxima and about_the_data(model, data)
    found = [] if hopeless else edges.find(model, data, findings, options.thresholds, seed, runner)
    tie = collapse(model, data, findings, found, bool(regular))
    # A cluster of equal values is structure, though no maximum can show it. A simpler model is then no answer.
    aside = model.interior if regular else (tie and tie.cluster) or _left_behind(model, findings, found)
    levels = _levels(found, not aside)
    judgement = rules.judge(maxima, levels, model.parameters.free)
    chosen, reason = rules.choose(maxima, levels, options.rule)
    fitted = Fitted(
        model,
        data,
        {number: root.params for number, root in enumerate(findings.roots, start=1)},
        list(dict.fromkeys([chosen, *regular[:1], *judgement.rivals])) if chosen else [],
        options.rule,
        options.thresholds,
        judgement.verdict,
        chosen,
        found,
        found[judgement.favoured - 1] if judgement.favoured else None,
    )
    if model.working is None:
        fitted.described.update(enumerate(findings.roots, start=1))
    return Assessment(
        fitted, flags, maxima, levels, judgement, None if judgement.verdict == "clear" else tie, reason
    )


# Which model answers a question put to a fit: its own, or that of the edge which its verdict names.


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
