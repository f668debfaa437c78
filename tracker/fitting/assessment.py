"""From what a search found to its edges, its verdict and its chosen root."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracker.data.observations import Observations
from tracker.fitting import ties
from tracker.fitting.ties import Tie
from tracker.inference.fitted import Fitted
from tracker.models.advice import about_the_data
from tracker.models.model import Model
from tracker.models.vocabulary import LIMIT, Outcome
from tracker.roots import choose, edges
from tracker.roots.choose import CONCERNS, ONE_BOUNDARY, Judgement, Level, Maximum
from tracker.roots.classify import Root
from tracker.roots.edges import Edge
from tracker.roots.findings import Findings, maxima_of
from tracker.roots.options import SearchOptions
from tracker.roots.rounds import Runner
from tracker.roots.spurious import Flag, Thresholds, flag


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
    tie = ties.collapse(model, data, findings, found, bool(regular))
    # A cluster of equal values is structure, though no maximum can show it. A simpler model is then no answer.
    aside = model.interior if regular else (tie and tie.cluster) or _left_behind(model, findings, found)
    levels = _levels(found, not aside)
    judgement = choose.judge(maxima, levels, model.parameters.free)
    chosen, reason = choose.choose(maxima, levels, options.rule)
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
