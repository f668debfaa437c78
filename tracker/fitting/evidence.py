"""A whole fit, from data to verdict: everything that the store keeps of it."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.fitting import sentence
from tracker.fitting.assessment import Assessment, answering, assess
from tracker.fitting.proofs import ProofRequest, proof_of
from tracker.fitting.sentence import VerdictWriter
from tracker.inference import bounds, gof, targets
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models import factors
from tracker.models.edges import first_inspection
from tracker.models.lifetimes import Scope
from tracker.models.model import Model
from tracker.models.user_checks import misread_data
from tracker.models.vocabulary import BY_TRUNCATION, CONCAVE, CORNER, EARLY, OTHER, Parameter
from tracker.roots.claims import JudgedClaim, judge_claims
from tracker.roots.edges import Edge
from tracker.roots.rounds import Findings, Runner, chance_of_new_maximum, run_here
from tracker.roots.rules import Flag, Judgement, Level, Thresholds, choose_by_own
from tracker.roots.search import Search
from tracker.roots.starts import SearchOptions
from tracker.solvers.newton import Safeguarded
from tracker.solvers.problem import copy_for_user

B_LIVES = np.array([0.01, 0.1])  # the shares failed at B1 and B10


@dataclass(frozen=True)
class WantedBounds:
    """Bounds that a spec asks to have stored with each fit: on these `quantiles`, at the condition `at`."""

    request: bounds.BoundRequest
    quantiles: Sequence[float] = (0.1,)
    at: Mapping[str, object] = field(default_factory=dict)


class BoundedLife(NamedTuple):
    """The bounds on one quantile of life, with the request that they answer."""

    request: bounds.BoundRequest
    quantile: float
    bounds: Bounds


@dataclass(frozen=True)
class FitProblem:
    """All that determines a fit: what to search, and which tests and bounds to compute afterwards."""

    model: Model
    data: Observations
    options: SearchOptions
    seed: np.random.SeedSequence
    tests: Sequence[gof.GofRequest] = (gof.GofRequest(["cvm"], "asymptotic"),)
    bounds: Sequence[WantedBounds] = ()
    wants_life_stderr: bool = False
    wants_proof: bool = False

    def search(self, runner: Runner = run_here) -> Search:
        """Set up the problem's search, without running it."""
        options = self.options
        if options.own_rule and options.basins and options.basins.root is None:
            # A user's rule needs the tests too, so a fit with the same roots is made first, to learn its choice.
            first = replace(options, solvers=[Safeguarded()], basins=None, bins=False)
            chosen = gather(replace(self, options=first, bounds=(), wants_proof=False), runner).chosen
            options = replace(options, basins=replace(options.basins, root=chosen)) if chosen else first
        return Search(self.model, self.data, options, self.seed, runner)


@dataclass(frozen=True)
class Evidence:
    """All that the store keeps of a finished fit."""

    parameters: Sequence[Parameter]
    findings: Findings
    flags: list[Flag]  # of each root
    lives: Floats  # B1 and B10 at each root
    edges: Sequence[Edge]
    levels: list[Level]  # of each edge
    edge_lives: Floats
    judgement: Judgement
    concerns: list[str]
    basis: str  # what the verdict rests on
    rule: str
    thresholds: Thresholds
    chosen: int | None
    reason: str  # why the rule chose that root, or none
    advice: str  # the verdict in words
    tests: list[gof.HypothesisTest]
    test_note: str | None  # why there are no tests, or why they are in doubt
    can_bootstrap: bool  # whether the note says that only the bootstrap can test the fit
    bounds: list[BoundedLife]
    claims: list[JudgedClaim]
    claim_lives: Floats
    life_stderr: Floats | None  # of B1 and B10 at the chosen root, if they were wanted
    proof: dict[str, Any] | None  # of the chosen root, if it was wanted
    new_maximum_chance: float | None
    seconds: float

    @property
    def names(self) -> list[str]:
        """The names of the model's parameters."""
        return [each.name for each in self.parameters]

    @property
    def verdict(self) -> str:
        """One of `rules.VERDICTS`."""
        return self.judgement.verdict

    @property
    def rivals(self) -> list[int]:
        """The numbers of the regular maxima that fit almost as well as the top."""
        return self.judgement.rivals


def _tests(problem: FitProblem, fitted: Fitted) -> tuple[list[gof.HypothesisTest], str | None, bool]:
    """Run the problem's tests of fit, and return `tests`, `test_note` and `can_bootstrap` for the `Evidence`.

    A request for the bootstrap is run at the chosen root alone, and any other request at every contender.
    """
    tests: list[gof.HypothesisTest] = []
    why, can_bootstrap = None, False
    for request in problem.tests:
        roots = fitted.contenders[:1] if request.method == "bootstrap" else fitted.contenders
        for root in roots:
            if request.method == "asymptotic" and (obstacle := gof.obstacle(fitted, root)):
                why, can_bootstrap = f"No p-value: {obstacle.reason}.", obstacle.bootstrap
                continue
            try:
                tests += gof.run(fitted, root, request, problem.seed)
            except InputError as error:
                why, can_bootstrap = f"No p-value. {error}", False
    return tests, why or next((test.note for test in tests if test.note), None), can_bootstrap


def _bounds(problem: FitProblem, fitted: Fitted) -> list[BoundedLife]:
    """Compute the problem's bounds, leaving out any that this fit cannot give."""
    source = answering(fitted, problem.seed) if problem.bounds and fitted.model.has_cdf else None
    if source is None:
        return []
    found: list[BoundedLife] = []
    for wanted in problem.bounds:
        # The method may not be valid here, or lives may depend on a condition that is not given.
        with suppress(InputError):
            at = factors.as_covariates(factors.condition(source.model.factors, wanted.at))
            model, params, _ = bounds.optimum_of(source, source.chosen)
            lives = [
                targets.quantile(model, params, source.data, share, Scope(at)) for share in wanted.quantiles
            ]
            answer = bounds.bounds(source, source.chosen, lives, wanted.request, problem.seed)
            found += [
                BoundedLife(wanted.request, *pair)
                for pair in zip(wanted.quantiles, answer.bounds, strict=True)
            ]
    return found


def b_lives(model: Model, params: Floats) -> Floats:
    """Return B1 and B10 at each row of `params`. They are NaN if the model has no cdf, or has covariates."""
    has_lives = model.has_cdf and not model.factors
    return model.curves.quantile(params, B_LIVES) if has_lives else np.full((len(params), 2), np.nan)


def edge_lives(fitted: Fitted) -> Floats:
    """Return B1 and B10 at each edge. They are NaN where the model has none, or the edge leaves them free."""
    lives = np.array([b_lives(edge.model, edge.params[None])[0] for edge in fitted.edges]).reshape(-1, 2)
    for row, edge in zip(lives, fitted.edges, strict=True):
        if edge.kind in (EARLY, OTHER, *BY_TRUNCATION) and not np.isnan(row).any():
            peak = fitted.edge_optimum(edge)
            asked = [
                targets.quantile(peak.model, peak.params, fitted.data, share, Scope()) for share in B_LIVES
            ]
            row[np.isnan(bounds.estimates(peak, fitted.data, asked, off_a_root=True))] = np.nan
            if (first := first_inspection(fitted.data, fitted.model.needs.above)) is not None:
                row[row < min(first, fitted.data.upper.min())] = np.nan
        elif edge.kind == CORNER and fitted.beyond_the_corner:
            row[:] = np.nan
    return lives


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _as_in_json(
    findings: Findings, found: Assessment, lives: Floats, tests: Sequence[gof.HypothesisTest]
) -> list[dict[str, Any]]:
    """The roots as a query would show them, before any is chosen."""
    names, records = found.fitted.model.parameters.names, []
    for number, (root, flag) in enumerate(zip(findings.roots, found.flags, strict=True), start=1):
        own = [test for test in tests if test.root == number]
        record = {
            "root": number,
            "kind": root.kind,
            "spurious": flag.spurious,
            "chosen": False,
            "rival": number in found.judgement.rivals,
            "loglik": root.loglik,
            "hits": int((findings.reached == number).sum()),
            "b1": _finite(lives[number - 1, 0]),
            "b10": _finite(lives[number - 1, 1]),
            "p_value": next((test.p_value for test in reversed(own) if test.statistic == "cvm"), None),
            "params": dict(zip(names, root.params.tolist(), strict=True)),
            "stderr": dict(zip(names, map(_finite, root.stderr), strict=True)),
            "eigenvalues": root.eigenvalues.tolist(),
            "supports": [dict(vars(support)) for support in root.supports],
            "note": flag.note,
            "tests": [{**vars(test), "resamples": None, "no_maximum": None, "seed": None} for test in own],
        }
        records.append(record)
    return records


def _by_own_rule(problem: FitProblem, findings: Findings, found: Assessment, lives: Floats) -> Assessment:
    """Let the user's rule choose. It sees the p-values that the default choice and its rivals get without resamples."""
    rule, fitted = problem.options.own_rule, found.fitted
    assert rule is not None
    quick = replace(problem, tests=[request for request in problem.tests if request.method != "bootstrap"])
    roots = _as_in_json(findings, found, lives, _tests(quick, fitted)[0])
    chosen, reason = choose_by_own(rule, roots, copy_for_user(problem.data))
    judgement = found.judgement if chosen == fitted.chosen else found.judgement.against_own_rule()
    regular = [maximum.root for maximum in found.maxima if not maximum.spurious]
    contenders = list(dict.fromkeys([chosen, *regular[:1], *judgement.rivals])) if chosen else []
    fitted = replace(
        fitted, chosen=chosen, contenders=contenders, rule=str(rule.name), verdict=judgement.verdict
    )
    return replace(found, fitted=fitted, judgement=judgement, reason=reason)


def _on_own_rule(fitted: Fitted, usual: int | None) -> str:
    """Say that the user's rule chose otherwise than the default, whose choice is the `usual` one."""
    theirs, ours = (f"root {number}" if number else "no root" for number in (fitted.chosen, usual))
    return f"The rule {fitted.rule} chose {theirs}, where the default rule would choose {ours}."


def gather(problem: FitProblem, runner: Runner = run_here) -> Evidence:
    """Do a whole fit: search the likelihood, judge what is found, and compute the tests and bounds."""
    began = time.perf_counter()
    return conclude(problem, problem.search(runner).finish(), runner, began)


def conclude(problem: FitProblem, findings: Findings, runner: Runner, began: float) -> Evidence:
    """Do all of a fit that follows its search, which `began` at this reading of `time.perf_counter`."""
    model, data, options = problem.model, problem.data, problem.options
    basis = options.basis(model, data)
    usual = found = assess(model, data, findings, options, problem.seed, runner)
    claims = judge_claims(model, data, findings, options.claims)
    with np.errstate(all="ignore"):
        params = np.array([root.params for root in findings.roots]).reshape(-1, len(model.parameters))
        lives = b_lives(model, params)
        if options.own_rule:
            found = _by_own_rule(problem, findings, usual, lives)
        fitted = found.fitted
        tests, test_note, can_bootstrap = _tests(problem, fitted)
        bounded, at_edges = _bounds(problem, fitted), edge_lives(fitted)
        life_stderr = None
        if problem.wants_life_stderr and fitted.chosen:
            life_stderr = bounds.Wald(fitted.optimum(fitted.chosen), data).stderr(b_lives)
        at_claims = (
            b_lives(model, np.array([each.params for each in options.claims])) if claims else lives[:0]
        )
    proof = None
    if problem.wants_proof and fitted.chosen and basis != CONCAVE:
        proof = proof_of(fitted, fitted.chosen, ProofRequest())
    why = None if found.maxima else sentence.explain_no_maximum(model, data, options, findings, fitted.edges)
    writer = VerdictWriter(
        model,
        data,
        findings.roots,
        found.maxima,
        fitted.edges,
        at_edges,
        usual.judgement,
        found.tie,
        why,
        fitted.beyond_the_corner,
        basis,
        is_confined=bool(options.box or options.own_scheme),
    )
    advice = writer.sentence()
    if fitted.chosen != usual.fitted.chosen:
        advice = f"{_on_own_rule(fitted, usual.fitted.chosen)} {advice}"
    advice = " ".join([*misread_data(model, data, params[0] if len(params) else findings.starts[0]), advice])
    return Evidence(
        parameters=model.parameters.records,
        findings=findings,
        flags=found.flags,
        lives=lives,
        edges=fitted.edges,
        levels=found.levels,
        edge_lives=at_edges,
        judgement=found.judgement,
        concerns=found.concerns,
        basis=basis,
        rule=fitted.rule,
        thresholds=options.thresholds,
        chosen=fitted.chosen,
        reason=found.reason,
        advice=advice,
        tests=tests,
        test_note=test_note,
        can_bootstrap=can_bootstrap,
        bounds=bounded,
        claims=claims,
        claim_lives=at_claims,
        life_stderr=life_stderr,
        proof=proof,
        new_maximum_chance=chance_of_new_maximum(findings, (m.root for m in found.maxima if not m.spurious)),
        seconds=time.perf_counter() - began,
    )
