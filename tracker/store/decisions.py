"""Decisions on which root of a fit is chosen, and the standings that follow from them.

A fit's first decision is made by its rule. Decisions are only ever added, and the latest is in force. The tables
`standings` and `standing_params` hold each fit's figures under the decision in force, so that a search need not
work them out. Whatever adds a decision or a test must call `refresh_standings`.
"""

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any
from uuid import uuid4

from sqlalchemy import (
    ColumnElement,
    Connection,
    Insert,
    Select,
    Table,
    Text,
    and_,
    cast,
    delete,
    func,
    insert,
    select,
)

from tracker.methods import MethodRecord
from tracker.store import seals
from tracker.store.lookup import rows_of_fit
from tracker.store.records import Decision
from tracker.store.schema import (
    STANDINGS,
    decisions,
    fits,
    root_params,
    roots,
    standing_params,
    standings,
    tests,
)
from tracker.store.values import IDS, in_pages, now_after, stamp, storable, user


def _decision_id(fit_id: ColumnElement[int], latest: bool) -> ColumnElement[int]:
    # By time and not by id, so that two databases that have exchanged decisions agree on which is in force.
    each = decisions.alias()
    order = [column.desc() if latest else column for column in (each.c.decided_at, each.c.uuid)]
    return (
        select(each.c.id)
        .where(each.c.fit_id == fit_id)
        .order_by(*order)
        .limit(1)
        .correlate_except(each)
        .scalar_subquery()
    )


@cache
def in_force(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition that joins a fit to its latest decision."""
    return decisions.c.id == _decision_id(fit_id, latest=True)


@cache
def first_choice(fit_id: ColumnElement[int]) -> ColumnElement[int]:
    """The root that a fit's rule chose when the fit was made."""
    first = decisions.alias()
    made = select(first.c.root).where(first.c.id == _decision_id(fit_id, latest=False))
    return made.correlate_except(first).scalar_subquery()


@cache
def overridden(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition that a person made the joined decision, or that it moved from the fit's first choice."""
    d = decisions.c
    return d.id.is_not(None) & (d.rule.is_(None) | d.root.is_distinct_from(first_choice(fit_id)))


def history(connection: Connection, fit_id: int) -> list[Decision]:
    """A fit's decisions, oldest first."""
    return [
        {
            "root": row.root,
            "rule": row.rule,
            "thresholds": row.thresholds,
            "reason": row.reason,
            "by": row.decided_by,
            "at": stamp(row.decided_at),
        }
        for row in rows_of_fit(connection, decisions, fit_id, "decided_at", "uuid")
    ]


# The standings.


def _derivations() -> dict[Table, Select[Any]]:
    """For each table of standings, the query of what it must hold."""
    f, d, t, p, rival = fits.c, decisions.c, tests.c, root_params.c, roots.alias().c
    decided = fits.join(decisions, in_force(f.id))
    tested = select(t.p_value).where(
        t.fit_id == f.id, t.root == d.root, t.statistic == "cvm", t.method.is_not(None)
    )
    p_value = tested.order_by(t.created_at.desc(), t.id.desc()).limit(1).scalar_subquery()
    rivals = select(func.count()).where(rival.fit_id == f.id, rival.rival).scalar_subquery()
    estimates = (roots.c.loglik, roots.c.b1, roots.c.b10, p_value)
    return {
        standings: select(
            f.id, d.root, overridden(f.id), *estimates, rivals, cast(f.concerns, Text)
        ).select_from(decided.outerjoin(roots, and_(roots.c.fit_id == f.id, roots.c.number == d.root))),
        standing_params: select(p.name, f.id, p.value, p.stderr).select_from(
            decided.join(root_params, and_(p.fit_id == f.id, p.root == d.root))
        ),
    }


@cache
def _insert_derived(table: Table) -> Insert:
    return insert(table).from_select(table.c.keys(), _derivations()[table].where(fits.c.id.in_(IDS)))


def add_standings(connection: Connection, fit_ids: Collection[int]) -> None:
    """Store the standings of fits that have just finished, and so have none yet."""
    for table in STANDINGS:
        connection.execute(_insert_derived(table), {"ids": list(fit_ids)})


def refresh_standings(connection: Connection, fit_ids: Iterable[int]) -> None:
    """Work out the standings of these fits again."""
    for page in in_pages(fit_ids):
        for table in STANDINGS:
            connection.execute(delete(table).where(table.c.fit_id.in_(page)))
        add_standings(connection, page)


def stale_standings(connection: Connection) -> list[int]:
    """The fits whose standings are wrong, as when an older version wrote during an upgrade."""
    found: set[int] = set()
    for table, derived in _derivations().items():
        place = table.c.keys().index("fit_id")
        for difference in (select(table).except_(derived), derived.except_(select(table))):
            found.update(row[place] for row in connection.execute(difference))
    return sorted(found)


def add(
    connection: Connection,
    fit_id: int,
    root: int | None,
    rule: str | None,
    thresholds: dict[str, float] | None,
    reason: str,
    method: MethodRecord | None = None,
) -> None:
    """Add a decision to a fit, seal it and put it in force.

    `rule` is None where a person chose the root. `method` is the record of a rule that is the user's code.
    """
    seals.lock_fits(connection, fit_id)
    last = connection.execute(
        select(func.max(decisions.c.decided_at)).where(decisions.c.fit_id == fit_id)
    ).scalar_one()
    moment = now_after(last)
    choice = {
        "root": root,
        "rule": rule,
        "thresholds": thresholds,
        "reason": storable(reason),
        "method": method,
    }
    uuid = str(uuid4())
    connection.execute(
        insert(decisions).values(uuid=uuid, fit_id=fit_id, decided_by=user(), decided_at=moment, **choice)
    )
    seals.seal_records(connection, [fit_id], [uuid])
    refresh_standings(connection, [fit_id])
