"""A whole fit, from data to verdict: everything that the store keeps of it."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference import gof
from tracker.models.outcome import Outcome
from tracker.models.protocol import Model
from tracker.roots import choose
from tracker.roots.search import Findings, Runner, SearchOptions, chance_of_new_maximum, run_here, search
from tracker.roots.spurious import Flag, Thresholds, flag

B_LIVES = np.array([0.01, 0.1])


@dataclass(frozen=True)
class Problem:
    model: Model
    data: Observations
    options: SearchOptions
    seed: np.random.SeedSequence
    rule: str = choose.DEFAULT_RULE


@dataclass(frozen=True)
class Evidence:
    names: list[str]  # of the parameters
    findings: Findings
    flags: list[Flag]  # of each root
    lives: Floats  # B1 and B10 at each root
    rivals: list[int]
    rule: str
    thresholds: Thresholds
    chosen: int | None
    reason: str
    verdict: str
    advice: str
    tests: list[gof.Test]
    test_note: str | None  # why there are no tests, or why they are in doubt
    new_maximum_chance: float | None
    seconds: float


def _no_maximum(problem: Problem, findings: Findings) -> str:
    if problem.options.user_only:
        return (
            "Only your own starts were tried, and none reached a maximum. Add --starts 100 to search widely."
        )
    outcomes = Counter(Outcome(code).word for code in findings.attempts.outcome)
    return problem.model.explain_no_maximum(problem.data, outcomes)


def _tests(
    problem: Problem, findings: Findings, roots: list[int], verdict: str
) -> tuple[list[gof.Test], str | None]:
    if not roots:
        return [], None
    if obstacle := gof.obstacle(problem.model, problem.data):
        return [], f"No p-value: {obstacle}."
    tests = [gof.asymptotic(problem.model, problem.data, root, findings.roots[root - 1]) for root in roots]
    doubt = "The p-values are in doubt: they assume a sample large enough for the model."
    return tests, doubt if verdict == "unreliable" else None


def gather(problem: Problem, runner: Runner = run_here) -> Evidence:
    began = time.perf_counter()
    model, thresholds = problem.model, problem.options.thresholds
    findings = search(model, problem.data, problem.options, problem.seed, runner)
    flags = [flag(root.supports, thresholds) for root in findings.roots]
    maxima = [
        choose.Maximum(number, root.loglik, flags[number - 1].spurious)
        for number, root in enumerate(findings.roots, start=1)
        if root.kind == "maximum"
    ]
    regular = [maximum.root for maximum in maxima if not maximum.spurious]
    rivals = choose.rivals(maxima, model.free)
    chosen, reason = choose.choose(maxima, problem.rule)
    verdict, advice = (
        choose.verdict(maxima, rivals) if maxima else ("no-maximum", _no_maximum(problem, findings))
    )
    leading = sorted({chosen, *regular[:1], *rivals}) if chosen else []
    params = np.array([root.params for root in findings.roots]).reshape(-1, len(model.parameters))
    with np.errstate(all="ignore"):
        tests, test_note = _tests(problem, findings, leading, verdict)
        lives = model.quantile(params, B_LIVES)
    return Evidence(
        names=model.names,
        findings=findings,
        flags=flags,
        lives=lives,
        rivals=rivals,
        rule=problem.rule,
        thresholds=thresholds,
        chosen=chosen,
        reason=reason,
        verdict=verdict,
        advice=advice,
        tests=tests,
        test_note=test_note,
        new_maximum_chance=chance_of_new_maximum(findings, regular),
        seconds=time.perf_counter() - began,
    )
