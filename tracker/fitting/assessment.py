"""From the findings of a search to the fit's edges, verdict and chosen root.

`assess` flags the maxima, finds the edges, looks for a collapse on tied values, and applies the rules. Where it
chooses no root, `answering` finds the simpler fit from which questions can still be answered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.fitted import Fitted
from tracker.inference.rounding import tally
from tracker.models.advice import about_the_data
from tracker.models.family_checks import require_failing, require_sound_at
from tracker.models.model import Model
from tracker.models.user_checks import require_true_derivatives
from tracker.models.vocabulary import CORNER, DECLARED, LIMIT, OTHER, SEARCH, Outcome
from tracker.roots import edges
from tracker.roots.edges import SAME_END, Edge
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
    choose,
    flag,
    judge,
)
from tracker.roots.search import brief_search
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Root


class Tie(NamedTuple):
    """A value that several units share, on which attempts collapsed to an unbounded likelihood."""

    value: float
    units: int
    cluster: bool  # whether the units are more than rounding would put there, and so a group of their own


@dataclass(frozen=True)
class Assessment:
    """The judged result of a search."""

    fitted: Fitted
    flags: list[Flag]  # of each root
    maxima: list[Maximum]
    levels: list[Level]  # of each edge
    judgement: Judgement
    tie: Tie | None  # None if the verdict is clear
    reason: str  # why the rule chose its root, or none

    @property
    def concerns(self) -> list[str]:
        """The judgement's concerns, and `ties` if there is a tie, in their standard order."""
        raised = set(self.judgement.concerns)
        if self.tie:
            raised.add("ties")
        return [concern for concern in CONCERNS if concern in raised]


def _beyond_rounding(value: float, count: int, data: Observations, simpler: Edge) -> bool:
    """Whether significantly more units tie at this value than rounding would put there under a simpler model."""
    half_step = np.diff(data.ends).min() / 2
    cdf = simpler.model.curves.cdf(simpler.params[None], value + np.array([-half_step, half_step]))[0]
    expected = max(float(cdf[1] - cdf[0]) * data.units, 1e-300)
    # Rounding to significant digits makes cells wider than the least gap, so the other ties are the surer guide.
    others = data.count[data.kinds["exact"] & (data.lower != value)]
    expected = max(expected, float(others.max(initial=0)) / 2)
    # The second term is the log-likelihood ratio of a Poisson count.
    return count > expected and count * np.log(count / expected) - count + expected > CHANCE


def _tie(
    model: Model, data: Observations, findings: Findings, found: list[Edge], has_regular: bool
) -> Tie | None:
    """Return the tied value on which most attempts collapsed, if it is a reason for the fit not to be clear.

    It is a reason if its units form a cluster of their own. Without a regular maximum, it is also a reason if
    more than half of all the attempts collapsed on tied values.
    """
    attempts = findings.attempts
    ends = attempts.end[attempts.outcome == Outcome.UNBOUNDED]
    if not len(ends) or not data.census["exact"]:
        return None
    values, counts = tally(data)
    values, counts = values[counts > 1], counts[counts > 1]
    collapses = (model.geometry.collapses(ends, data) == values[:, None]).sum(axis=1)
    if not collapses.any():
        return None
    value, count = float(values[collapses.argmax()]), int(counts[collapses.argmax()])
    simpler = next((edge for edge in found if edge.lacks and not edge.model.factors), None)
    cluster = simpler is not None and _beyond_rounding(value, count, data, simpler)
    if cluster or (not has_regular and 2 * collapses.sum() > len(attempts)):
        return Tie(value, count, cluster)
    return None


def _flag(model: Model, root: Root, thresholds: Thresholds) -> Flag:
    """Flag a root by the rules, and note a regular maximum at which large-sample theory fails."""
    found = flag(root.supports, thresholds)
    if root.kind == "maximum" and not found.spurious and (why := model.geometry.irregularity(root.params)):
        return Flag(False, f"{why}, so its standard errors are only a guide")
    return found


def _limit_is_surpassed(model: Model, data: Observations, findings: Findings, found: Sequence[Edge]) -> bool:
    """Whether the highest edge is the limit of a threshold law, yet bounded points lie clearly above it."""
    if not found or found[0].kind != LIMIT:
        return False
    attempts = findings.attempts
    rows = model.solved.geometry.belongs(model.inward(attempts.end)) & (attempts.outcome != Outcome.UNBOUNDED)
    rough = model.likelihood.loglik(model.starts.estimates(data), data)
    return bool((np.r_[attempts.loglik[rows], rough] > found[0].loglik + ONE_BOUNDARY).any())


def _was_above_every_edge(findings: Findings, found: Sequence[Edge]) -> bool:
    """Whether an attempt was above every edge, at its start or at an end that is no maximum and no collapse."""
    attempts = findings.attempts
    maxima = [number for number, root in enumerate(findings.roots, start=1) if root.kind == "maximum"]
    at_ends = attempts.loglik[attempts.is_bounded & ~np.isin(findings.reached, maxima)]
    at_starts = [trace["loglik"][0] for trace in attempts.trace]
    return bool(found) and bool((np.r_[at_starts, at_ends] > found[0].loglik + SAME_END).any())


def _contending(
    model: Model,
    data: Observations,
    findings: Findings,
    found: Sequence[Edge],
    tie: Tie | None,
    has_regular: bool,
) -> list[Edge]:
    """Return the edges that count for the verdict and for the choice of a root."""
    if has_regular and model.interior:
        # By Hirose's rule for three-parameter laws, an interior maximum stays the estimate beside a higher edge.
        # He had no truncation, which opens edges of its own by hiding nearly all of a law.
        return [edge for edge in found if data.truncated and edge.kind not in (CORNER, LIMIT)]
    # A cluster of equal values is structure, though no maximum can show it. A simpler model is then no answer.
    if not has_regular and ((tie and tie.cluster) or _limit_is_surpassed(model, data, findings, found)):
        return []
    return list(found)


@np.errstate(all="ignore")
def assess(
    model: Model,
    data: Observations,
    findings: Findings,
    options: SearchOptions,
    seed: np.random.SeedSequence,
    runner: Runner,
) -> Assessment:
    """Judge the findings of a search. `seed` and `runner` serve the searches of simpler models for the edges."""
    flags = [_flag(model, root, options.thresholds) for root in findings.roots]
    maxima = maxima_of(findings.roots, flags)
    regular = [maximum.root for maximum in maxima if not maximum.spurious]

    if model.other_families and regular:
        require_sound_at(model, np.array([findings.roots[number - 1].params for number in regular[:3]]), data)
    require_true_derivatives(model, data, [root.params for root in findings.roots[:3]])

    if not maxima and about_the_data(model, data):
        found = []  # Such data leave any likelihood flat in many directions, and no point there is an estimate.
    else:
        found = edges.find(model, data, findings, options.thresholds, seed, runner)
    for edge in (each for each in found if each.kind == OTHER):
        require_failing(edge.model, edge.params[None])
    tie = _tie(model, data, findings, found, bool(regular))
    basis = options.basis(model, data)
    contending = _contending(model, data, findings, found, tie, bool(regular))
    if not regular and basis != SEARCH and _was_above_every_edge(findings, found):
        contending = []  # the top is then no edge, but something that was not searched for
    levels = [
        Level(number, edge.loglik, edge.model.parameters.free, edge.lacks, edge in contending)
        for number, edge in enumerate(found, start=1)
    ]

    judgement = judge(maxima, levels, model.parameters.free, basis)
    chosen, reason = choose(maxima, levels, options.rule)
    fitted = Fitted(
        model,
        data,
        params={number: root.params for number, root in enumerate(findings.roots, start=1)},
        contenders=list(dict.fromkeys([chosen, *regular[:1], *judgement.rivals])) if chosen else [],
        rule=options.rule,
        thresholds=options.thresholds,
        verdict=judgement.verdict,
        chosen=chosen,
        edges=found,
        favoured=found[judgement.favoured - 1] if judgement.favoured else None,
    )
    # The search has already described the roots in the parameters that inference uses.
    if model.working is None:
        fitted.described.update(enumerate(findings.roots, start=1))
    if judgement.verdict == "clear":
        tie = None
    return Assessment(fitted, flags, maxima, levels, judgement, tie, reason)


def answering(fitted: Fitted, seed: np.random.SeedSequence) -> Fitted | None:
    """Return the fit from which questions put to this one are answered, or None if there is none.

    A fit with a chosen root answers for itself, and so does a fit whose favoured edge is a sharp limit law or a
    point of its own model. Otherwise the simpler model that the verdict names is fitted, and the same is
    asked of that fit.
    """
    while fitted.chosen is None:
        beyond = fitted.beyond_the_corner
        if beyond and beyond.mirrored:
            return None
        edge = beyond.edge if beyond else fitted.favoured
        if edge is None or not edge.model.parameters.free:
            return None
        if edge.kind in DECLARED or edge.model.same_as(fitted.model):
            break
        findings = brief_search(edge.model, fitted.data, fitted.thresholds, seed, run_here)
        options = SearchOptions(thresholds=fitted.thresholds)
        fitted = assess(edge.model, fitted.data, findings, options, seed, run_here).fitted
    return fitted
