"""A whole fit, from data to verdict: everything that the store keeps of it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.fitting import no_maximum
from tracker.inference import bounds, gof, targets
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models.model import Model
from tracker.models.parameter import Parameter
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
    parameters: Sequence[Parameter]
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
    can_bootstrap: bool  # whether the note says that only the bootstrap can test it
    bounds: dict[str, Bounds]
    new_maximum_chance: float | None
    seconds: float

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]


def _flag(model: Model, root: Root, thresholds: Thresholds) -> Flag:
    found = flag(root.supports, thresholds)
    if root.kind == "maximum" and not found.spurious and (why := model.geometry.irregularity(root.params)):
        return Flag(False, f"{why}, so its standard errors are only a guide")
    return found


def _tests(problem: Problem, fitted: Fitted) -> tuple[list[gof.Test], str | None, bool]:
    """Asymptotic tests at every contender, and bootstrapped ones at the chosen root; then as in `Evidence`."""
    tests: list[gof.Test] = []
    why, can_bootstrap = None, False
    for request in problem.tests:
        for root in fitted.contenders[: 1 if request.method == "bootstrap" else None]:
            if request.method == "asymptotic" and (obstacle := gof.obstacle(fitted, root)):
                why, can_bootstrap = f"No p-value: {obstacle.reason}.", obstacle.bootstrap
                continue
            try:
                tests += gof.run(fitted, root, request, problem.seed)
            except InputError as error:
                why, can_bootstrap = f"No p-value. {error}", False
    return tests, why or next((test.note for test in tests if test.note), None), can_bootstrap


def _bounds(problem: Problem, fitted: Fitted) -> dict[str, Bounds]:
    found = {}
    if fitted.contenders and fitted.model.has_cdf and not fitted.model.factors:
        root = fitted.contenders[0]
        for method in problem.bounds:
            b10 = targets.quantile(fitted.working.curves, fitted.points([root])[0], 0.1)
            with suppress(InputError):  # the method is not valid at this root
                (found[method],) = bounds.bounds(
                    fitted, root, [b10], method, 0.95, "both", gof.RESAMPLES, problem.seed
                )
    return found


def b_lives(model: Model, params: Floats) -> Floats:
    """B1 and B10; NaN where the model has none."""
    has_lives = model.has_cdf and not model.factors
    return model.curves.quantile(params, B_LIVES) if has_lives else np.full((len(params), 2), np.nan)


def gather(problem: Problem, runner: Runner = run_here) -> Evidence:
    began = time.perf_counter()
    model, thresholds = problem.model, problem.options.thresholds
    findings = search(model, problem.data, problem.options, problem.seed, runner)
    flags = [_flag(model, root, thresholds) for root in findings.roots]
    maxima = maxima_of(findings.roots, flags)
    regular = [maximum.root for maximum in maxima if not maximum.spurious]
    rivals = choose.rivals(maxima, model.parameters.free)
    chosen, reason = choose.choose(maxima, problem.options.rule)
    verdict, sentence = (
        choose.verdict(maxima, model.parameters.free)
        if maxima
        else ("no-maximum", no_maximum.explain(model, problem.data, problem.options, problem.seed, findings))
    )
    contenders = list(dict.fromkeys([chosen, *regular[:1], *rivals])) if chosen else []
    params = np.array([root.params for root in findings.roots]).reshape(-1, len(model.parameters))
    fitted = Fitted(
        model, problem.data, dict(enumerate(params, 1)), contenders, problem.options.rule, thresholds, verdict
    )
    with np.errstate(all="ignore"):
        tests, test_note, can_bootstrap = _tests(problem, fitted)
        b10_bounds, lives = _bounds(problem, fitted), b_lives(model, params)
    return Evidence(
        parameters=model.parameters.records,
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
        can_bootstrap=can_bootstrap,
        bounds=b10_bounds,
        new_maximum_chance=chance_of_new_maximum(findings, regular),
        seconds=time.perf_counter() - began,
    )
