"""Writing a finished fit. The caller's transaction makes it whole or absent."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from uuid import uuid4

import numpy as np
from sqlalchemy import Connection, Table, insert, update

from tracker.inference.evidence import Evidence
from tracker.models.outcome import Outcome
from tracker.store import schema, traces
from tracker.store.values import Record, finite, named, now, storable, user

RATED_ORIGINS = ("random", "user")
_WORDS = {outcome.value: outcome.word for outcome in Outcome}


def _root_rows(evidence: Evidence) -> Iterator[tuple[Table, Record]]:
    findings = evidence.findings
    hits = np.bincount(findings.reached, minlength=len(findings.roots) + 1).tolist()
    described = zip(findings.roots, evidence.flags, evidence.lives.tolist(), strict=True)
    for number, (root, flag, (b1, b10)) in enumerate(described, start=1):
        summary = {"number": number, "kind": root.kind, "loglik": root.loglik, "hits": hits[number]}
        status = {"spurious": flag.spurious, "note": flag.note, "rival": number in evidence.rivals}
        supports = [vars(support) for support in root.supports]
        yield schema.roots, {**summary, **status, "b1": finite(b1), "b10": finite(b10), "supports": supports}
        for position, (name, value, stderr) in enumerate(
            zip(evidence.names, root.params.tolist(), root.stderr.tolist(), strict=True), start=1
        ):
            estimate = {"name": name, "value": value, "stderr": finite(stderr)}
            yield schema.root_params, {"root": number, "position": position, **estimate}
        for position, value in enumerate(root.eigenvalues.tolist(), start=1):
            yield schema.root_eigenvalues, {"root": number, "position": position, "value": value}


def _attempt_rows(evidence: Evidence) -> Iterator[tuple[Table, Record]]:
    findings, attempts = evidence.findings, evidence.findings.attempts
    for number, (origin, params) in enumerate(
        zip(findings.origins, findings.starts.tolist(), strict=True), 1
    ):
        yield schema.starts, {"number": number, "origin": origin, "params": named(evidence.names, params)}
    totals: dict[tuple[str, str, int], list[float]] = defaultdict(lambda: [0, 0, 0.0])
    columns = (attempts.start, attempts.solver, attempts.outcome, findings.reached, attempts.loglik)
    costs = (attempts.iterations, attempts.seconds, attempts.trace)
    rows = zip(*(column.tolist() for column in (*columns, *costs)), strict=True)
    for number, (start, solver, outcome, root, loglik, iterations, seconds, trace) in enumerate(rows, 1):
        result = {"outcome": _WORDS[outcome], "root": root or None, "loglik": finite(loglik)}
        cost = {"iterations": iterations, "seconds": seconds}
        yield schema.attempts, {"number": number, "start": start + 1, "solver": solver, **result, **cost}
        yield schema.traces, {"attempt": number, "iterates": traces.encode(trace)}
        if findings.origins[start] in RATED_ORIGINS:
            total = totals[solver, _WORDS[outcome], root]
            total[:] = total[0] + 1, total[1] + iterations, total[2] + seconds
    for (solver, word, root), (count, iterations, seconds) in totals.items():
        at_maximum = bool(root) and findings.roots[root - 1].kind == "maximum"
        key = {"solver": solver, "outcome": word, "root": root, "at_maximum": at_maximum}
        yield schema.tallies, {**key, "attempts": count, "iterations": iterations, "seconds": seconds}


def _judgement_rows(evidence: Evidence) -> Iterator[tuple[Table, Record]]:
    for test in evidence.tests:
        yield schema.tests, {"uuid": str(uuid4()), "created_at": now(), **asdict(test)}
    choice = {"root": evidence.chosen, "rule": evidence.rule, "thresholds": asdict(evidence.thresholds)}
    signed = {"reason": evidence.reason, "decided_by": user(), "decided_at": now()}
    yield schema.decisions, {"uuid": str(uuid4()), "number": 1, **choice, **signed}


def _search_summary(evidence: Evidence) -> Record:
    findings = evidence.findings
    return {
        "starts": Counter(findings.origins),
        "attempts": len(findings.attempts),
        "outcomes": Counter(_WORDS[code] for code in findings.attempts.outcome.tolist()),
        "solvers": {
            solver.name: {**solver.settings(), "stages": solver.stages} for solver in findings.solvers
        },
        "new_maximum_chance": evidence.new_maximum_chance,
    }


def _close(connection: Connection, fit_id: int, **values: object) -> bool:
    """Whether the fit was still pending. A finished one is never written again."""
    waiting = update(schema.fits).where(schema.fits.c.id == fit_id, schema.fits.c.state == "pending")
    return connection.execute(waiting.values(finished_at=now(), **values)).rowcount == 1


def save(connection: Connection, fit_id: int, evidence: Evidence) -> None:
    said = {key: getattr(evidence, key) for key in ("verdict", "advice", "test_note", "seconds")}
    if not _close(
        connection, fit_id, state="done", param_names=evidence.names, search=_search_summary(evidence), **said
    ):
        return
    rows: dict[Table, list[Record]] = defaultdict(list)
    for make in (_root_rows, _attempt_rows, _judgement_rows):
        for table, row in make(evidence):
            row["fit_id"] = fit_id
            rows[table].append(row)
    for table in schema.metadata.sorted_tables:
        if table in rows:
            connection.execute(insert(table), rows[table])


def save_failure(connection: Connection, fit_id: int, error: str) -> None:
    _close(connection, fit_id, state="failed", error=storable(error))
