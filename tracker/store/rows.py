"""A fit as the rows that the store keeps. Workers make the rows, so that the coordinator has only to write them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tracker.fitting.evidence import Evidence
from tracker.inference.gof import HypothesisTest
from tracker.methods import MethodRecord
from tracker.models.vocabulary import Outcome, Parameter
from tracker.roots.rules import RULES_VERSION
from tracker.store import traces
from tracker.store.digests import Body
from tracker.store.records import LIVES, ParameterRecord, SearchSummary, Software
from tracker.store.values import as_json, finite, named, storable
from tracker.studies.truth import Truth

RATED_ORIGINS = ("random", "user")  # the starts that count toward a solver's rates
_WORDS = {outcome.value: outcome.word for outcome in Outcome}

Tables = dict[str, list[tuple[Any, ...]]]  # by table, in an order that suits the foreign keys


class PlannedFit(NamedTuple):
    """The columns of `fits` that are known before the fit runs."""

    model: str
    components: int
    free_params: int
    options: Mapping[str, object]  # read back as `FitOptions`
    arm: str | None = None
    truth: Truth | None = None


class Done(NamedTuple):
    """The columns of `fits` that a fit fills when it is done."""

    verdict: str
    advice: str
    test_note: str | None
    can_bootstrap: bool
    seconds: float
    param_names: list[str]
    parameters: list[ParameterRecord]
    search: SearchSummary
    trace_bytes: int
    concerns: list[str]
    rules_version: int
    claims: list[dict[str, Any]] | None
    life_stderr: dict[str, float | None] | None


class Failed(NamedTuple):
    """The column of `fits` that a fit fills when it fails."""

    error: str


class FirstDecision(NamedTuple):
    """A fit's first decision, which its rule makes."""

    root: int | None
    rule: str
    thresholds: dict[str, float]
    reason: str


@dataclass(frozen=True)
class Finished:
    """All that is to be stored for a fit that is done or has failed, with the digests that its seal will cover."""

    fit_id: int
    fit: Done | Failed
    tables: Tables
    tests: Sequence[HypothesisTest]
    decision: FirstDecision | None
    body: Body
    software: Software | None = None  # where it is not the batch's
    methods: Sequence[MethodRecord] | None = None
    proof: Mapping[str, Any] | None = None


def _roots(fit: int, evidence: Evidence) -> Tables:
    findings, names = evidence.findings, evidence.names
    hits = np.bincount(findings.reached, minlength=len(findings.roots) + 1).tolist()
    roots, params, eigenvalues = [], [], []
    described = zip(findings.roots, evidence.flags, evidence.lives.tolist(), strict=True)
    for number, (root, flag, lives) in enumerate(described, start=1):
        status = (root.kind, flag.spurious, number in evidence.rivals, root.loglik, hits[number])
        supports = as_json([vars(support) for support in root.supports])
        roots.append((fit, number, *status, *map(finite, lives), flag.note, supports))
        estimates = zip(names, root.params.tolist(), map(finite, root.stderr.tolist()), strict=True)
        params += [(fit, number, position, *estimate) for position, estimate in enumerate(estimates, start=1)]
        eigenvalues += [(fit, number, *each) for each in enumerate(root.eigenvalues.tolist(), start=1)]
    return {"roots": roots, "root_params": params, "root_eigenvalues": eigenvalues}


def _edges(fit: int, evidence: Evidence) -> Tables:
    rows, judgement = [], evidence.judgement
    for edge, level, lives in zip(evidence.edges, evidence.levels, evidence.edge_lives.tolist(), strict=True):
        less = edge.less
        name, components = (less.name, less.components) if less else (None, None)
        fix, stand_in = (less.fix, less.stand_in) if less else ({}, {})
        params = named(edge.model.parameters.names, edge.params.tolist())
        estimates = as_json({key: value for key, value in params.items() if key not in stand_in})
        model = (edge.kind, name, components, as_json(fix), as_json(stand_in), level.free)
        status = (edge.lacks, level.contends, judgement.role(level.edge), judgement.favoured == level.edge)
        rows.append((fit, level.edge, *model, edge.loglik, estimates, *map(finite, lives), *status))
    return {"edges": rows}


def _bounds(fit: int, evidence: Evidence) -> Tables:
    rows = []
    for request, quantile, found in evidence.bounds:
        ends = (finite(found.lower), finite(found.upper))
        asked = (quantile, request.level, request.side)
        rows.append((fit, evidence.chosen, request.method, *ends, *asked, as_json(found.missing)))
    return {"bounds": rows}


def _attempts(fit: int, evidence: Evidence, volume: str) -> Tables:
    findings, attempts, names = evidence.findings, evidence.findings.attempts, evidence.names
    starts = enumerate(zip(findings.origins, findings.starts.tolist(), strict=True), start=1)
    columns = (
        (attempts.start + 1).tolist(),
        attempts.solver.tolist(),
        [_WORDS[code] for code in attempts.outcome.tolist()],
        [root or None for root in findings.reached.tolist()],
        [finite(loglik) for loglik in attempts.loglik.tolist()],
        attempts.iterations.tolist(),
        attempts.seconds.tolist(),
        attempts.evaluations.tolist(),
        attempts.error.tolist(),
    )
    kept = [] if volume == "none" else list(attempts.trace)
    if volume == "thinned":
        kept = [traces.thin(trace) for trace in kept]
    return {
        "starts": [(fit, number, origin, as_json(named(names, p))) for number, (origin, p) in starts],
        "attempts": [(fit, number, *row) for number, row in enumerate(zip(*columns, strict=True), start=1)],
        "traces": [(fit, number, traces.encode(trace)) for number, trace in enumerate(kept, start=1)],
    }


def _tallies(fit: int, evidence: Evidence, attempts: list[tuple[Any, ...]]) -> Tables:
    """The rows of `tallies` and `pairings`, which sum up the attempts from rated starts."""
    findings = evidence.findings
    maxima = {number for number, root in enumerate(findings.roots, start=1) if root.kind == "maximum"}
    # `reached` has the starts from which each solver reached each maximum, and under root 0 all its starts.
    totals: dict[tuple[str, str, int], list[float]] = defaultdict(lambda: [0, 0, 0.0, 0])
    reached: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for _, _, start, solver, outcome, root, _, iterations, seconds, evaluations, _ in attempts:
        if findings.origins[start - 1] in RATED_ORIGINS:
            total = totals[solver, outcome, root or 0]
            total[0] += 1
            total[1] += iterations
            total[2] += seconds
            total[3] += evaluations
            reached[solver][0].add(start)
            if root in maxima:
                reached[solver][root].add(start)
    pairs = []
    for solver, other in combinations(sorted(reached), 2):
        common = reached[solver][0] & reached[other][0]
        if not common:
            continue
        for root in sorted({*reached[solver], *reached[other]}):
            ours, theirs = (reached[each].get(root, set()) & common for each in (solver, other))
            pairs.append(
                (fit, solver, other, root, len(ours & theirs), len(ours - theirs), len(theirs - ours))
            )
    return {
        "tallies": [(fit, *key, key[2] in maxima, *total) for key, total in totals.items()],
        "pairings": pairs,
    }


def _search(evidence: Evidence) -> SearchSummary:
    findings = evidence.findings
    summary: SearchSummary = {
        "starts": Counter(findings.origins),
        "attempts": len(findings.attempts),
        "outcomes": Counter(_WORDS[code] for code in findings.attempts.outcome.tolist()),
        "solvers": {
            solver.label: {**solver.settings(), "stages": findings.stages(solver)}
            for solver in findings.solvers
        },
        "new_maximum_chance": evidence.new_maximum_chance,
        "basis": evidence.basis,
    }
    for solver, error in zip(findings.attempts.solver, findings.attempts.error, strict=True):
        if error:
            summary.setdefault("errors", {}).setdefault(solver, {"attempts": 0, "first": error})[
                "attempts"
            ] += 1
    if findings.bins is not None:
        summary["bins"] = findings.bins
    if layout := findings.basins:
        summary["basins"] = {
            "root": layout.root,
            "first": layout.first,
            "axes": layout.axes,
            "radii": layout.radii,
        }
    return summary


def _claims(evidence: Evidence) -> list[dict[str, Any]]:
    """What does not depend on a later decision. `fits.show` adds the rest."""
    return [
        {
            "source": judged.claim.source,
            "params": named(evidence.names, judged.claim.params.tolist()),
            "loglik": finite(judged.loglik),
            "score": finite(judged.score),
            "root": judged.root,
            "climbs_to": judged.climbs_to,
            "climb": judged.climb.word,
            "b1": finite(b1),
            "b10": finite(b10),
        }
        for judged, (b1, b10) in zip(evidence.claims, evidence.claim_lives.tolist(), strict=True)
    ]


def parameter_records(parameters: Iterable[Parameter]) -> list[ParameterRecord]:
    """A model's parameters as they are stored with a fit."""
    return [
        {"name": each.name, "stem": each.stem, "domain": each.domain, "component": list(each.component)}
        for each in parameters
    ]


def done(fit_id: int, evidence: Evidence, volume: str = "full") -> Finished:
    """The rows of a fit that found this evidence. `volume` is full, thinned or none."""
    tables = _roots(fit_id, evidence) | _edges(fit_id, evidence) | _bounds(fit_id, evidence)
    tables |= _attempts(fit_id, evidence, volume)
    fit = Done(
        verdict=evidence.verdict,
        advice=evidence.advice,
        test_note=evidence.test_note,
        can_bootstrap=evidence.can_bootstrap,
        seconds=evidence.seconds,
        param_names=evidence.names,
        parameters=parameter_records(evidence.parameters),
        search=_search(evidence),
        trace_bytes=sum(len(row[2]) for row in tables["traces"]),
        concerns=evidence.concerns,
        rules_version=RULES_VERSION,
        claims=_claims(evidence) or None,
        life_stderr=None if evidence.life_stderr is None else named(LIVES, evidence.life_stderr.tolist()),
    )
    choice = FirstDecision(evidence.chosen, evidence.rule, dict(vars(evidence.thresholds)), evidence.reason)
    tables |= _tallies(fit_id, evidence, tables["attempts"])
    return Finished(fit_id, fit, tables, evidence.tests, choice, Body.of(tables), proof=evidence.proof)


def failed(fit_id: int, error: str) -> Finished:
    """The rows of a fit that failed with this message."""
    return Finished(fit_id, Failed(storable(error)), {}, [], None, Body.of({}))
