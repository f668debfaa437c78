"""Keeping the tables that searches read in step with the decisions and tests from which they follow."""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import (
    Connection,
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

from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.queries.decisions import in_force, overridden
from tracker.store.schema import (
    DERIVED,
    decisions,
    fits,
    root_params,
    roots,
    standing_params,
    standings,
    tests,
)
from tracker.store.values import in_pages


def _derivations() -> dict[Table, Select[Any]]:
    """What each of those tables must hold."""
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


@prepared
def _insert(table: Table) -> Statement:
    return insert(table).from_select(table.c.keys(), _derivations()[table].where(fits.c.id.in_(IDS)))


def add(connection: Connection, fit_ids: Collection[int]) -> None:
    """For fits that have just finished."""
    for table in DERIVED:
        _insert(table).run(connection, ids=fit_ids)


def refresh(connection: Connection, fit_ids: Iterable[int]) -> None:
    for page in in_pages(fit_ids):
        for table in DERIVED:
            connection.execute(delete(table).where(table.c.fit_id.in_(page)))
        add(connection, page)


def stale(connection: Connection) -> list[int]:
    """The fits for which those tables are wrong, as when an older version wrote during an upgrade."""
    found: set[int] = set()
    for table, derived in _derivations().items():
        place = table.c.keys().index("fit_id")
        for difference in (select(table).except_(derived), derived.except_(select(table))):
            found.update(row[place] for row in connection.execute(difference))
    return sorted(found)
