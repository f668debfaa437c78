"""Queries of fits and their roots. Each follows the latest decision."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Table, and_, bindparam, select

from tracker.models.placeholders import DATA, FIT
from tracker.models.vocabulary import Support
from tracker.roots.rules import FIRST_RULES, SWAPPED, Maximum, Thresholds, flag, judge
from tracker.store import released, schema
from tracker.store.lookup import FitRef, require, rows_of_fit
from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.queries import annotations, edges
from tracker.store.queries.annotations import RETRACTION, TAG, UNTAG
from tracker.store.queries.datasets import census
from tracker.store.queries.decisions import history, in_force, last_ruling, overridden
from tracker.store.records.fits import Fit, FitName, FitRow
from tracker.store.records.roots import RootRecord, RootRole, TestRecord
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, decisions, fits, roots
from tracker.store.search.keys import DATASET, Keys
from tracker.store.search.matching import Filter, matching
from tracker.store.values import in_pages, stamp


@prepared
def _summaries() -> Statement:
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
    rows = _summaries().rows(connection, ids=fit_ids)
    labels = annotations.batch_tags(connection, {row.batch for row in rows})
    made = annotations.of_fits(connection, fit_ids, TAG, UNTAG, RETRACTION)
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
            "concerns": row.concerns or [],
            "group": row.group_value,
            "retracted": annotations.retraction(made[row.fit]),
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


def _by_root(connection: Connection, table: Table, fit_id: int, *order: str) -> dict[int, list[Row[Any]]]:
    grouped = defaultdict(list)
    for row in rows_of_fit(connection, table, fit_id, *order):
        grouped[row.root].append(row)
    return grouped


def test_record(row: Row[Any]) -> TestRecord:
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
            "p_value": next(
                (
                    test.p_value
                    for test in reversed(tests[row.number])
                    if test.statistic == "cvm" and test.method
                ),
                None,
            ),
            "params": {param.name: param.value for param in params[row.number]},
            "stderr": {param.name: param.stderr for param in params[row.number]},
            "eigenvalues": [eigenvalue.value for eigenvalue in eigenvalues[row.number]],
            "supports": row.supports,
            "note": row.note,
            "tests": [test_record(test) for test in tests[row.number]],
        }
        for row in rows_of_fit(connection, roots, fit_id, "number")
    ]


def _ready_to_run(advice: str, fit: FitRow) -> str:
    """Its commands with the numbers that the fit and its data have in this database."""
    numbers = {DATA: f"dataset:{fit['dataset']}", FIT: str(fit["fit"])}
    return re.sub(rf"(`tracker \w+ )({DATA}|{FIT})\b", lambda match: match[1] + numbers[match[2]], advice)


@prepared
def _origin() -> Statement:
    """What a fit's batch says of it and of its data."""
    u = dataset_uses.c
    about = select(batches.c.seed, u.source, u.note, u.true_params, u.quantity, u.pooled, u.group_by)
    its_use = u.batch_id == bindparam("batch"), u.number == bindparam("use")
    return about.join_from(dataset_uses, batches).where(*its_use)


def show(connection: Connection, fit_id: FitRef) -> Fit:
    """A fit with every root."""
    fit = require(connection, fits, fit_id)
    (summary,) = _rows(connection, [fit.id])
    dataset = require(connection, datasets, summary["dataset"]) if summary["dataset"] else None
    use = _origin().one(connection, batch=fit.batch_id, use=fit.use)
    record: Fit = {
        **summary,
        "uuid": fit.uuid,
        "advice": fit.advice and _ready_to_run(fit.advice, summary),
        "test_note": fit.test_note,
        "can_bootstrap": released.can_bootstrap(fit.test_note)
        if fit.can_bootstrap is None
        else fit.can_bootstrap,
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
        "parameters": fit.parameters or released.parameters(fit.param_names or (), fit.components),
        "roots": _roots(connection, fit.id, summary["chosen"]),
        "edges": edges.of_fit(connection, fit),
        "rules_version": fit.rules_version or FIRST_RULES if fit.state == "done" else None,
        "reflagged": False,
    }
    made = history(connection, fit.id)
    if made and (thresholds := last_ruling(made).thresholds) != made[0]["thresholds"]:
        return reflagged(record, Thresholds.of_ruling(thresholds))
    return record


def name_of(fit: FitName) -> FitName:
    """Only the keys that name a fit."""
    return {
        "fit": fit["fit"],
        "batch": fit["batch"],
        "dataset": fit["dataset"],
        "name": fit["name"],
        "model": fit["model"],
        "components": fit["components"],
        "regress": fit.get("regress", {}),
    }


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
        judgement = judge(maxima(found), edges.levels(beyond), fit["free_params"])
        for root in found:
            root["rival"] = root["root"] in judgement.rivals
        for edge in beyond:
            edge["role"], edge["favoured"] = judgement.role(edge["edge"]), judgement.favoured == edge["edge"]
    return {**fit, "roots": found, "edges": beyond, "reflagged": changed}


def contenders(fit: Fit) -> list[RootRecord]:
    """A fit's chosen root, then its best regular maximum and the rivals of that."""
    regular = [root for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"]]
    others = [root for root in regular if (root["rival"] or root is regular[0]) and not root["chosen"]]
    return [root for root in fit["roots"] if root["chosen"]] + others
