"""Fits side by side: their roots, their ranks by information criteria, and the generations of a refit."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection, and_, func, select

from tracker.errors import InputError
from tracker.inference.closed_form import CRITERIA, criteria
from tracker.roots.rules import FOLLOWED
from tracker.store import schema
from tracker.store.annotations import is_retracted
from tracker.store.fits import listing, role_of, show
from tracker.store.lookup import FitRef, require, require_in_fit
from tracker.store.records import (
    ComparedRoot,
    Continuation,
    Fit,
    FitRow,
    ParentRoot,
    RankedFit,
    RootRecord,
    contenders,
    ties_in,
)
from tracker.store.schema import attempts, batches, datasets, decisions, fits, roots, starts, tests
from tracker.store.search import Filter
from tracker.store.values import among


def _named(connection: Connection, reference: str) -> list[tuple[Fit, RootRecord]]:
    """The roots that a reference such as 3 or 3:2 names, each with its fit. A fit stands for its contenders."""
    match = re.fullmatch(r"(\d{1,18}|last|uuid:[\w-]+)(?::(\d{1,18}))?", reference.strip().lower())
    if not match:
        raise InputError(f"{reference!r} is neither a fit, such as 3, nor a root of one, such as 3:2.")
    fit = show(connection, match[1])
    if match[2]:
        picked = [fit["roots"][require_in_fit(connection, roots, fit["fit"], int(match[2])).number - 1]]
    elif fit["chosen"] is None:
        raise InputError(f"Fit {fit['fit']} has no chosen root. Name one of its roots, as in {fit['fit']}:1.")
    else:
        picked = contenders(fit)
    return [(fit, root) for root in picked]


def _likelihood(fit: FitRow) -> tuple[int | None, bool]:
    """What fits must share for their log-likelihoods to be comparable: the data, and whether causes count."""
    return fit["dataset"], bool(fit["causes"])


def compare(connection: Connection, references: Iterable[int | str]) -> list[ComparedRoot]:
    """A row for each root that the references name, such as 3:2 for root 2 of fit 3, or 3 for its contenders.

    `gap` is a root's distance below the highest of those roots that have the same likelihood.
    """
    named = {
        (fit["fit"], root["root"]): (fit, root)
        for reference in references
        for fit, root in _named(connection, str(reference))
    }
    highest: dict[tuple[int | None, bool], float] = {}
    for fit, root in named.values():
        highest[_likelihood(fit)] = max(root["loglik"], highest.get(_likelihood(fit), -inf))
    rows: list[ComparedRoot] = [
        {
            "fit": fit["fit"],
            "dataset": fit["dataset"],
            "model": fit["model"],
            "components": fit["components"],
            **role_of(root),
            "loglik": root["loglik"],
            "b1": root["b1"],
            "b10": root["b10"],
            "p_value": root["p_value"],
            "params": root["params"],
            "gap": highest[_likelihood(fit)] - root["loglik"],
            "regress": fit.get("regress", {}),
            **ties_in(fit),
            "causes": fit["causes"],
            "retracted": fit["retracted"]["reason"] if fit["retracted"] else None,
            "verdict": fit["verdict"],
        }
        for fit, root in named.values()
    ]
    for row in rows:
        if fix := named[row["fit"], row["root"]][0]["options"]["fix"]:
            row["fix"] = fix
    return rows


def _ranks(scores: list[float | None]) -> list[int | None]:
    """The rank of each score: 1 for the lowest, and the same for equal ones."""
    ordered = sorted(score for score in scores if score is not None)
    return [None if score is None else ordered.index(score) + 1 for score in scores]


def ranking(connection: Connection, batch_id: int, by: str) -> list[RankedFit]:
    """A batch's fits with the information criteria of their chosen roots, best first by `by` within each group.

    A fit without a chosen root has no rank, and comes last in its group. It refuses a batch that is unfinished, and
    one whose fits are not of the same data, since their criteria cannot be compared.
    """
    batch = require(connection, schema.batches, batch_id)
    groups: dict[str | None, list[FitRow]] = {}
    for row in listing(connection, Filter(batch=batch.id))[::-1]:
        groups.setdefault(row["group"], []).append(row)
    if not groups:
        raise InputError(f"Every fit of batch {batch.id} is retracted, so there is nothing to rank.")
    for rows in groups.values():
        if any(row["state"] == "pending" for row in rows):
            raise InputError(
                f"Batch {batch.id} has not finished. `tracker status {batch.id}` says how far it has got."
            )
        if "select" not in batch.spec and len(set(map(_likelihood, rows))) > 1:
            raise InputError(
                f"The fits of batch {batch.id} are not all of the same data, so their criteria cannot be compared. "
                "`tracker select` fits several models to one dataset."
            )
    return [row for rows in groups.values() for row in _ranked(connection, rows, by)]


def rankings_of_dataset(connection: Connection, dataset_id: int, most: int) -> list[list[RankedFit]]:
    """The `most` recent finished fits of a dataset, by BIC. Those that explain recorded causes are ranked apart."""
    alike: dict[object, list[FitRow]] = {}
    for row in listing(connection, Filter(dataset=dataset_id, state="done"), most):
        alike.setdefault(_likelihood(row), []).append({**row, "group": None})
    return [_ranked(connection, rows, "bic") for rows in alike.values()]


def _ranked(connection: Connection, rows: list[FitRow], by: str) -> list[RankedFit]:
    ids, units = [row["fit"] for row in rows], require(connection, datasets, rows[0]["dataset"] or 0).units
    ratios = select(tests).where(among(tests.c.fit_id, ids), tests.c.statistic == "lr").order_by(tests.c.id)
    tested = {test.fit_id: test for test in connection.execute(ratios)}
    p_values = {fit: test.p_value for fit, test in tested.items()}
    against = {fit: test.settings.get("against_model") for fit, test in tested.items()}
    scores = [criteria(row["loglik"], row["free_params"], units) for row in rows]
    ranks = {name: _ranks([score[name] for score in scores]) for name in CRITERIA}
    plans = select(schema.fits.c.id, schema.fits.c.options).where(among(schema.fits.c.id, ids))
    options = dict(connection.execute(plans).all())
    return [
        {
            **rows[place],
            "aic": scores[place]["aic"],
            "aicc": scores[place]["aicc"],
            "bic": scores[place]["bic"],
            "lr_p_value": p_values.get(rows[place]["fit"]),
            "lr_against": against.get(rows[place]["fit"]),
            "aic_rank": ranks["aic"][place],
            "aicc_rank": ranks["aicc"][place],
            "bic_rank": ranks["bic"][place],
            "fix": options[rows[place]["fit"]]["fix"],
        }
        for place in sorted(range(len(rows)), key=lambda place: ranks[by][place] or inf)
    ]


class LineageMember(NamedTuple):
    """One of the fits that repeat one another on newer data. Generation 1 is the oldest in this database."""

    fit: int
    uuid: str
    parent: str | None  # its UUID
    generation: int


def lineage_members(connection: Connection, fit: FitRef) -> list[LineageMember]:
    """The fit's oldest ancestor in this database and all that descend from it, oldest first.

    If that ancestor repeats a fit which is absent, the other fits that repeat the absent fit are included too.
    """
    f = fits.c
    rows = select(f.id, f.uuid, f.parent, batches.c.created_at).join(batches).order_by(f.uuid)
    oldest = connection.execute(rows.where(f.id == require(connection, fits, fit).id)).one()
    seen = {oldest.uuid}  # an archive could make a ring of them
    while oldest.parent and oldest.parent not in seen:
        if (parent := connection.execute(rows.where(f.uuid == oldest.parent)).first()) is None:
            break
        seen.add(parent.uuid)
        oldest = parent
    found: dict[str, LineageMember] = {}
    made: dict[str, datetime] = {}  # never before its parent, whatever the clocks said
    wanted = (f.parent == oldest.parent) if oldest.parent else (f.id == oldest.id)
    generation = 1
    while new := [row for row in connection.execute(rows.where(wanted)) if row.uuid not in found]:
        found |= {row.uuid: LineageMember(row.id, row.uuid, row.parent, generation) for row in new}
        made |= {row.uuid: max(row.created_at, made.get(row.parent, row.created_at)) for row in new}
        wanted, generation = f.parent.in_([row.uuid for row in new]), generation + 1
    return sorted(found.values(), key=lambda member: made[member.uuid])


def later_changes(
    connection: Connection, fit: int | None = None, batch: int | None = None
) -> tuple[int, ...]:
    """The numbers of later decisions, of retractions and of removals, for a fit's lineage or for a batch's fits.

    They are counted apart, since a removal deletes decisions. Any of the three events changes the result for good.
    """
    if fit is None:
        own = select(fits.c.id).where(fits.c.batch_id == batch)
    else:
        lineage = [member.fit for member in lineage_members(connection, fit)]
        own = select(fits.c.id).where(among(fits.c.id, lineage))
    counts = (
        select(func.count() - func.count(decisions.c.fit_id.distinct())).where(decisions.c.fit_id.in_(own)),
        select(func.count()).select_from(own.where(is_retracted(fits.c.id)).subquery()),
        select(func.count()).select_from(own.where(fits.c.state == "removed").subquery()),
    )
    return tuple(connection.execute(each).scalar_one() for each in counts)


def continuations(connection: Connection, fit: Fit) -> list[Continuation]:
    """What became of each of the parent's maxima when it was followed to a refit's data.

    A maximum that arrived was used as a start, and its continuation is the root which that attempt reached.
    """
    planned: list[ParentRoot] = require(connection, fits, fit["fit"]).options.get("parent_roots", [])
    of_start = and_(attempts.c.fit_id == starts.c.fit_id, attempts.c.start == starts.c.number)
    followed = select(attempts.c.root).select_from(starts.join(attempts, of_start)).order_by(starts.c.number)
    reached = connection.scalars(followed.where(starts.c.fit_id == fit["fit"], starts.c.origin == FOLLOWED))
    ends = dict(zip((root["root"] for root in planned if root["arrived"]), reached, strict=False))
    # Two paths cannot meet at a maximum. If they seem to, one has strayed, and neither is believed.
    maxima, arrivals = {r["root"] for r in fit["roots"] if r["kind"] == "maximum"}, Counter(ends.values())
    sure = {old: new for old, new in ends.items() if new in maxima and arrivals[new] == 1}
    return [
        {
            "parent_root": root["root"],
            "fate": "lost" if root["arrived"] and root["root"] not in sure else root["fate"],
            "way": root["way"] or 0.0,
            "root": sure.get(root["root"]),
        }
        for root in sorted(planned, key=lambda root: root["root"])
        if root["fate"] is not None
    ]


def signs_of_other_data(connection: Connection, fit: Fit) -> list[str]:
    """The reasons, found when a refit was launched, why its data may be no later state of its parent's."""
    return list(require(connection, batches, fit["batch"]).spec.get("no_later_state", []))
