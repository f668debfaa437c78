"""Reading fits: in a listing, whole, or with their audit trail. Each follows the fit's latest decision."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, Select, Table, Text, and_, bindparam, cast, func, select

from tracker.fitting import claims
from tracker.fitting.prose import listed
from tracker.methods import MethodRecord, references_in
from tracker.models.vocabulary import DATA, FIT, OTHER, Support
from tracker.roots.rules import FIRST_RULES, RULES, SWAPPED, Level, Maximum, Thresholds, choose, flag, judge
from tracker.store import annotations, batch_status, schema, studies
from tracker.store.datasets import census
from tracker.store.decisions import history, in_force, overridden
from tracker.store.lookup import FitRef, require, rows_of_fit
from tracker.store.records import (
    LIVES,
    Audit,
    ClaimRecord,
    Decision,
    EdgeRecord,
    Fit,
    FitRow,
    Life,
    ParameterRecord,
    RootRecord,
    RootRole,
    Software,
    TestRecord,
    contenders,
    last_ruling,
    ties_in,
)
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, decisions, edges, fits, roots
from tracker.store.search import DATASET, Filter, Keys, matching
from tracker.store.values import IDS, in_pages, stamp

# Schema 0002 and archives of version 1 hold these two facts only as text. Nothing else interprets that text.


def parameters_from_names(names: Iterable[str], components: int) -> list[ParameterRecord]:
    """The parameters of an old fit, which stored only their names.

    A name is a stem and, if the fit has several components, the number of one. `t0` and `v0` are stems themselves.
    """
    records: list[ParameterRecord] = []
    for name in names:
        match = re.fullmatch(r"(\D+)([1-9]\d*)", name)
        if match and components > 1 and int(match[2]) <= components:
            records.append({"name": name, "stem": match[1], "domain": None, "component": [int(match[2])]})
        else:
            records.append({"name": name, "stem": name, "domain": None, "component": []})
    return records


def _note_asks_for_bootstrap(test_note: str | None) -> bool:
    return bool(re.search("^No p-value: the asymptotic|theory fails", test_note or ""))


# A fit with its roots and edges.


def _edges(connection: Connection, fit: Row[Any]) -> list[EdgeRecord]:
    """A fit's edges, highest first."""
    return [
        {
            "edge": row.number,
            "kind": row.kind,
            "model": None if row.kind == OTHER else row.model,
            "params_of": row.model or fit.model,
            "components": row.components or fit.components,
            "fix": row.fix if row.model else fit.options["fix"],
            "stand_in": row.stand_in,
            "free_params": row.free_params,
            "loglik": row.loglik,
            "params": row.params,
            "b1": row.b1,
            "b10": row.b10,
            "lacks": row.lacks,
            "contends": row.contends,
            "role": row.role,
            "favoured": row.favoured,
        }
        for row in rows_of_fit(connection, edges, fit.id, "number")
    ]


def edge_levels(found: Sequence[EdgeRecord]) -> list[Level]:
    """Stored edges in the form that the rules for choosing a root take."""
    return [Level(e["edge"], e["loglik"], e["free_params"], e["lacks"], e["contends"]) for e in found]


@cache
def _summaries() -> Select[Any]:
    """The query of what a listing shows of each fit, apart from its annotations."""
    return (
        select(
            fits.c.id.label("fit"),
            fits.c.batch_id.label("batch"),
            fits.c.cell,
            DATASET.column.label("dataset"),
            dataset_uses.c.name,
            dataset_uses.c.group_value,
            fits.c.model,
            fits.c.components,
            fits.c.free_params,
            fits.c.options,
            fits.c.state,
            fits.c.error,
            fits.c.verdict,
            fits.c.concerns,
            decisions.c.root.label("chosen"),
            overridden(fits.c.id).label("overridden"),
            roots.c.loglik,
            roots.c.b1,
            roots.c.b10,
            batches.c.created_at.label("created"),
        )
        .select_from(fits)
        .join(batches, batches.c.id == fits.c.batch_id)
        .join(dataset_uses, OF_USE)
        .outerjoin(decisions, in_force(fits.c.id))
        .outerjoin(roots, and_(roots.c.fit_id == fits.c.id, roots.c.number == decisions.c.root))
        .where(fits.c.id.in_(IDS))
    )


def _rows(connection: Connection, fit_ids: Sequence[int]) -> list[FitRow]:
    rows = connection.execute(_summaries(), {"ids": fit_ids}).all()
    labels = annotations.batch_tags(connection, {row.batch for row in rows})
    made = annotations.taggings_and_retractions(connection, fit_ids)
    return [
        {
            "fit": row.fit,
            "batch": row.batch,
            "cell": row.cell,
            "dataset": row.dataset,
            "name": row.name,
            "model": row.model,
            "components": row.components,
            "free_params": row.free_params,
            "state": row.state,
            "error": row.error,
            "verdict": row.verdict,
            "chosen": row.chosen,
            "overridden": row.overridden,
            "loglik": row.loglik,
            "b1": row.b1,
            "b10": row.b10,
            "created": stamp(row.created),
            "tags": annotations.tags_in_force(labels[row.batch], made[row.fit]),
            "causes": row.options.get("causes", []),
            "regress": row.options.get("regress", {}),
            **ties_in(row.options),
            "concerns": row.concerns or [],
            "group": row.group_value,
            "retracted": annotations.retraction(made[row.fit]),
            "missed_root": _ready_to_run(annotations.refit_command(made[row.fit]), row.fit, row.dataset),
        }
        for row in rows
    ]


def listing(
    connection: Connection, where: Filter, limit: int | None = None, offset: int = 0, sort: Keys = None
) -> list[FitRow]:
    """The fits that match, newest first unless they are sorted."""
    numbers = list(
        connection.scalars(matching(connection, where, sort).limit(limit or None).offset(offset or None))
    )
    rows = {row["fit"]: row for page in in_pages(numbers, 2000) for row in _rows(connection, page)}
    return [rows[number] for number in numbers]


def summary(connection: Connection, fit: FitRef) -> FitRow:
    """One fit as a listing has it, which is all that its cautions need."""
    return _rows(connection, [require(connection, fits, fit).id])[0]


def mixed_methods(connection: Connection, where: Filter) -> list[str]:
    """Say in a sentence each where the matching fits pool versions of the user's code, or a study's software."""
    found = [] if where.batch is None else studies.departures(connection, where.batch)
    if names := _in_several_versions(connection, where):
        found.append(
            f"These figures pool fits that ran different versions of {listed(names)}. Each fit's audit has its own."
        )
    return found


def _in_several_versions(connection: Connection, where: Filter) -> list[str]:
    """The names of the user's methods of which the matching fits used more than one version.

    Versions differ in their source, or in a setting that the name does not show.
    """
    query = select(cast(fits.c.methods, Text)).where(fits.c.state == "done", *where.conditions(connection))
    query = query.where(fits.c.batch_id.in_(select(batches.c.id).where(batches.c.code.is_not(None))))
    versions = defaultdict(set)
    for written in connection.scalars(query.distinct()):
        for method in json.loads(written or "[]"):
            if method["digest"]:
                versions[method["name"]].add(
                    (method["digest"], json.dumps(method["settings"], sort_keys=True))
                )
    return sorted(name for name, found in versions.items() if len(found) > 1)


_FIRST_OF_BATCH = select(func.min(fits.c.id)).where(fits.c.batch_id == bindparam("batch"))


def first_of_batch(connection: Connection, batch_id: int) -> int:
    """The number of a batch's first fit."""
    return int(connection.execute(_FIRST_OF_BATCH, {"batch": batch_id}).scalar_one())


def _by_root(connection: Connection, table: Table, fit_id: int, *order: str) -> dict[int, list[Row[Any]]]:
    grouped = defaultdict(list)
    for row in rows_of_fit(connection, table, fit_id, *order):
        grouped[row.root].append(row)
    return grouped


def test_record(row: Row[Any]) -> TestRecord:
    """A row of `tests` as a record."""
    return {
        "root": row.root,
        "statistic": row.statistic,
        "method": row.method,
        "information": row.information,
        "value": row.value,
        "p_value": row.p_value,
        "mc_error": row.mc_error,
        "resamples": row.settings.get("resamples"),
        "no_maximum": row.settings.get("no_maximum"),
        "seed": row.seed,
        "settings": row.settings,
        "note": row.note,
    }


def _latest_p_value(tests: Sequence[Row[Any]]) -> float | None:
    """The p-value of the last of these tests that is a Cramer-von Mises test with a method."""
    return next((test.p_value for test in reversed(tests) if test.statistic == "cvm" and test.method), None)


def _roots(connection: Connection, fit_id: int, chosen: int | None) -> list[RootRecord]:
    params = _by_root(connection, schema.root_params, fit_id, "position")
    eigenvalues = _by_root(connection, schema.root_eigenvalues, fit_id, "position")
    tests = _by_root(connection, schema.tests, fit_id, "created_at", "id")
    return [
        {
            "root": row.number,
            "kind": row.kind,
            "spurious": row.spurious,
            "chosen": row.number == chosen,
            "rival": row.rival,
            "loglik": row.loglik,
            "hits": row.hits,
            "b1": row.b1,
            "b10": row.b10,
            "p_value": _latest_p_value(tests[row.number]),
            "params": {param.name: param.value for param in params[row.number]},
            "stderr": {param.name: param.stderr for param in params[row.number]},
            "eigenvalues": [eigenvalue.value for eigenvalue in eigenvalues[row.number]],
            "supports": row.supports,
            "note": row.note,
            "tests": [test_record(test) for test in tests[row.number]],
        }
        for row in rows_of_fit(connection, roots, fit_id, "number")
    ]


def _ready_to_run(advice: str | None, fit: int, dataset: int | None) -> str | None:
    """The advice, with the numbers that the fit and its data have in this database put into its commands."""
    numbers = {DATA: f"dataset:{dataset}", FIT: str(fit)}
    return advice and re.sub(
        rf"(`tracker \w+ )({DATA}|{FIT})\b", lambda match: match[1] + numbers[match[2]], advice
    )


@cache
def _origin() -> Select[Any]:
    """The query of what a fit's batch says of its seed and its data."""
    u = dataset_uses.c
    about = select(batches.c.seed, u.source, u.note, u.true_params, u.quantity, u.pooled, u.group_by)
    its_use = u.batch_id == bindparam("batch"), u.number == bindparam("use")
    return about.join_from(dataset_uses, batches).where(*its_use)


def _without_source(method: MethodRecord) -> MethodRecord:
    shorter = method.copy()
    shorter.pop("source", None)
    return shorter


def _claim(stored: ClaimRecord, fit: Fit) -> ClaimRecord:
    """A stored claim, beside the root that is now chosen."""
    return {
        **stored,
        "kind": fit["roots"][stored["root"] - 1]["kind"] if stored["root"] else "none",
        "gap": None
        if fit["loglik"] is None or stored["loglik"] is None
        else fit["loglik"] - stored["loglik"],
        "sentence": claims.sentence(stored, fit["roots"], fit["edges"], fit["model"]),
    }


def show(connection: Connection, fit_id: FitRef) -> Fit:
    """A fit with every root and edge, flagged by the thresholds of the latest decision that a rule made."""
    fit = require(connection, fits, fit_id)
    (summary,) = _rows(connection, [fit.id])
    dataset = require(connection, datasets, summary["dataset"]) if summary["dataset"] else None
    use = connection.execute(_origin(), {"batch": fit.batch_id, "use": fit.use}).one()
    can_bootstrap = fit.can_bootstrap
    if can_bootstrap is None:
        can_bootstrap = _note_asks_for_bootstrap(fit.test_note)
    record: Fit = {
        **summary,
        "uuid": fit.uuid,
        "advice": _ready_to_run(fit.advice, fit.id, summary["dataset"]),
        "test_note": fit.test_note,
        "can_bootstrap": can_bootstrap,
        "seconds": fit.seconds,
        "seed": use.seed,
        "data": {
            "source": use.source,
            "note": use.note,
            "true_params": use.true_params,
            "hash": dataset.hash if dataset else None,
            **census(dataset),
            "quantity": use.quantity,
            "pooled": use.pooled or [],
            "group_by": use.group_by,
        },
        "options": fit.options,
        "search": fit.search,
        "parameters": fit.parameters or parameters_from_names(fit.param_names or (), fit.components),
        "roots": _roots(connection, fit.id, summary["chosen"]),
        "edges": _edges(connection, fit),
        "rules_version": (fit.rules_version or FIRST_RULES) if fit.state == "done" else None,
        "reflagged": False,
        "methods": list(map(_without_source, fit.methods or ())),
        "claims": [],
        "basis": (fit.search or {}).get("basis"),
    }
    made = history(connection, fit.id)
    if made and (thresholds := last_ruling(made).thresholds) != made[0]["thresholds"]:
        record = reflagged(record, Thresholds.of_ruling(thresholds))
    record["claims"] = [_claim(each, record) for each in fit.claims or ()]
    return record


def role_of(root: RootRole) -> RootRole:
    """Only the keys that say what a root is to its fit."""
    return {
        "root": root["root"],
        "kind": root["kind"],
        "spurious": root["spurious"],
        "chosen": root["chosen"],
        "rival": root["rival"],
    }


def maxima(found: Sequence[RootRecord]) -> list[Maximum]:
    """The maxima among stored roots, in the form that the rules for choosing a root take."""
    return [
        Maximum(root["root"], root["loglik"], root["spurious"], root["note"] == SWAPPED)
        for root in found
        if root["kind"] == "maximum"
    ]


def reflagged(fit: Fit, thresholds: Thresholds) -> Fit:
    """The fit with its roots and edges as other thresholds see them. What is stored stays as the fit made it."""
    found, beyond = [root.copy() for root in fit["roots"]], [edge.copy() for edge in fit["edges"]]
    for root in (root for root in found if root["supports"]):
        flagged = flag([Support(**each) for each in root["supports"]], thresholds)
        root["spurious"], root["note"] = flagged.spurious, flagged.note
    if changed := maxima(found) != maxima(fit["roots"]):
        judgement = judge(maxima(found), edge_levels(beyond), fit["free_params"])
        for root in found:
            root["rival"] = root["root"] in judgement.rivals
        for edge in beyond:
            edge["role"], edge["favoured"] = judgement.role(edge["edge"]), judgement.favoured == edge["edge"]
    return {**fit, "roots": found, "edges": beyond, "reflagged": changed}


# The audit trail.


_NOT_A_MAXIMUM = {
    "saddle": "a saddle: the likelihood rises from it in some direction",
    "minimum": "a minimum: the likelihood rises from it in every direction",
    "degenerate": "degenerate: a ridge, along which the data do not fix the parameters",
}


def _why(root: RootRecord, best: RootRecord | None, top: EdgeRecord | None, decision: Decision) -> str:
    """Why a root was or was not chosen. `best` is the highest regular maximum, and `top` any edge above it."""
    remark = ""
    if root["note"]:
        remark = f" (spurious: {root['note']})" if root["spurious"] else f" ({root['note']})"
    if root["chosen"]:
        how = "" if decision["rule"] else f" by {decision['by']}"
        return f"chosen{how}: {decision['reason']}{remark}"
    if root["kind"] != "maximum":
        return _NOT_A_MAXIMUM[root["kind"]]
    if root["spurious"] or best is None:
        return f"spurious: {root['note']}"
    gap = (top or best)["loglik"] - root["loglik"]
    if root is best:
        fate = f"but {gap:.2f} below edge {top['edge']}" if top else "passed over"
        return f"the highest regular maximum, {fate}{remark}"
    if root["rival"]:
        return f"a rival: {gap:.2f} lower, inside the 95% likelihood-ratio region{remark}"
    return f"regular, but {gap:.2f} lower{remark}"


def _range(points: Sequence[RootRecord | EdgeRecord], life: Life) -> list[float] | None:
    values = [value for point in points if (value := point[life]) is not None]
    return [min(values), max(values)] if len(values) > 1 else None


def _with_sources(connection: Connection, fit: Row[Any], batch: Row[Any]) -> list[MethodRecord]:
    """A fit's methods, and then any rules of the user's that were applied later, each with its source."""
    later = rows_of_fit(connection, decisions, fit.id, "decided_at", "uuid")
    found: list[MethodRecord] = []
    for method in (*(fit.methods or ()), *(row.method for row in later if row.method)):
        code = (batch.code or {}).get(references_in(method["name"])[0], {}) if method["digest"] else {}
        if (whole := {**method, "source": method.get("source", code.get("source"))}) not in found:
            found.append(whole)  # type: ignore[arg-type]
    return found


def audit(connection: Connection, fit_id: FitRef) -> Audit:
    """A fit with its audit trail: who launched it, what was decided, and why each root was or was not chosen."""
    fit = show(connection, fit_id)
    batch = require(connection, schema.batches, fit["batch"])
    launched_with: Software = {"versions": batch.versions, "search_version": batch.search_version}
    row = require(connection, schema.fits, fit["fit"])
    software: Software = row.software or launched_with
    made = history(connection, fit["fit"])
    best = next((root for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"]), None)
    contending: list[RootRecord | EdgeRecord] = [
        *contenders(fit),
        *(e for e in fit["edges"] if e["role"]),
    ]
    top = next((edge for edge in fit["edges"] if edge["role"] == "top"), None)
    return {
        **fit,
        "roots": [{**root, "why": _why(root, best, top, made[-1])} for root in fit["roots"]],
        "methods": _with_sources(connection, row, batch),
        "by": batch.launched_by,
        **software,
        "pruned": batch_status.pruned(connection, batch.id),
        "rules": {rule: choose(maxima(fit["roots"]), edge_levels(fit["edges"]), rule)[0] for rule in RULES},
        "rival_range": {life: _range(contending, life) for life in LIVES},
        "decisions": made,
        **annotations.trail(connection, fit["fit"]),
    }
