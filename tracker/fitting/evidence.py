"""A whole fit, from data to verdict: everything that the store keeps of it."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import bounds, gof, targets
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models import advice
from tracker.models.outcome import Outcome
from tracker.models.protocol import Limit, Model
from tracker.roots import choose
from tracker.roots.classify import Root
from tracker.roots.findings import Findings, chance_of_new_maximum, maxima_of
from tracker.roots.search import Runner, SearchOptions, run_here, search
from tracker.roots.spurious import Flag, Thresholds, flag

B_LIVES = np.array([0.01, 0.1])


@dataclass(frozen=True)
class Problem:
    model: Model
    data: Observations
    options: SearchOptions
    seed: np.random.SeedSequence
    tests: Sequence[gof.Request] = (gof.Request(["cvm"], "asymptotic"),)
    bounds: Sequence[str] = ()  # methods of 95% bounds on B10 to store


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
    bounds: dict[str, Bounds]
    new_maximum_chance: float | None
    seconds: float


def _no_maximum(problem: Problem, findings: Findings) -> str:
    if problem.options.user_only:
        return (
            "Only your own starts were tried, and none reached a maximum. Add --starts 100 to search widely."
        )
    if not problem.options.probes:
        return "No attempt reached a maximum, and the probes were off. Fit with them to learn why."
    if about_the_data := advice.about_the_data(problem.data):
        return about_the_data
    limit = None
    if edge := problem.model.limit():
        roots = search(edge, problem.data, SearchOptions(), problem.seed).roots
        limit = next((Limit(root.params, root.loglik) for root in roots if root.kind == "maximum"), None)
    outcomes = Counter(Outcome(code).word for code in findings.attempts.outcome)
    return problem.model.explain_no_maximum(problem.data, outcomes, limit)


def _flag(model: Model, root: Root, thresholds: Thresholds) -> Flag:
    if root.kind == "maximum" and (why := model.irregularity(root.params)):
        return Flag(False, f"{why}, so its standard errors are only a guide")
    return flag(root.supports, thresholds)


def _tests(problem: Problem, fitted: Fitted) -> tuple[list[gof.Test], str | None]:
    """Asymptotic tests at every contender, and bootstrapped ones at the chosen root."""
    tests: list[gof.Test] = []
    why = None
    for request in problem.tests:
        for root in fitted.contenders[: 1 if request.method == "bootstrap" else None]:
            if request.method == "asymptotic" and (obstacle := gof.obstacle(fitted, root)):
                why = f"No p-value: {obstacle}."
                continue
            try:
                tests += gof.run(fitted, root, request, problem.seed)
            except InputError as error:
                why = f"No p-value. {error}"
    return tests, why or next((test.note for test in tests if test.note), None)


def _bounds(problem: Problem, fitted: Fitted) -> dict[str, Bounds]:
    found = {}
    if fitted.contenders and fitted.model.has_cdf and not fitted.model.has_covariate:
        root = fitted.contenders[0]
        for method in problem.bounds:
            b10 = targets.quantile(fitted.working, fitted.points([root])[0], 0.1)
            with suppress(InputError):  # the method is not valid at this root
                (found[method],) = bounds.bounds(
                    fitted, root, [b10], method, 0.95, "both", gof.RESAMPLES, problem.seed
                )
    return found


def b_lives(model: Model, params: Floats) -> Floats:
    """B1 and B10; NaN where the model has none."""
    has_lives = model.has_cdf and not model.has_covariate
    return model.quantile(params, B_LIVES) if has_lives else np.full((len(params), 2), np.nan)


def gather(problem: Problem, runner: Runner = run_here) -> Evidence:
    began = time.perf_counter()
    model, thresholds = problem.model, problem.options.thresholds
    findings = search(model, problem.data, problem.options, problem.seed, runner)
    flags = [_flag(model, root, thresholds) for root in findings.roots]
    maxima = maxima_of(findings.roots, flags)
    regular = [maximum.root for maximum in maxima if not maximum.spurious]
    rivals = choose.rivals(maxima, model.free)
    chosen, reason = choose.choose(maxima, problem.options.rule)
    verdict, sentence = (
        choose.verdict(maxima, rivals) if maxima else ("no-maximum", _no_maximum(problem, findings))
    )
    contenders = list(dict.fromkeys([chosen, *regular[:1], *rivals])) if chosen else []
    params = np.array([root.params for root in findings.roots]).reshape(-1, len(model.parameters))
    fitted = Fitted(
        model, problem.data, dict(enumerate(params, 1)), contenders, problem.options.rule, thresholds, verdict
    )
    with np.errstate(all="ignore"):
        tests, test_note = _tests(problem, fitted)
        b10_bounds, lives = _bounds(problem, fitted), b_lives(model, params)
    return Evidence(
        names=model.names,
        findings=findings,
        flags=flags,
        lives=lives,
        rivals=rivals,
        rule=problem.options.rule,
        thresholds=thresholds,
        chosen=chosen,
        reason=reason,
        verdict=verdict,
        advice=sentence,
        tests=tests,
        test_note=test_note,
        bounds=b10_bounds,
        new_maximum_chance=chance_of_new_maximum(findings, regular),
        seconds=time.perf_counter() - began,
    )
