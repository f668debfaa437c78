"""Writing finished fits. The caller's transaction makes each whole or absent."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, Row, Table, bindparam, insert, select, update

from tracker.inference.gof import HypothesisTest
from tracker.store.database import Database
from tracker.store.outages import patiently
from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.schema import OF_USE, dataset_uses, decisions, fits, metadata, tests
from tracker.store.values import now, user
from tracker.store.writing import bulk, seals, standings
from tracker.store.writing.rows import Done, Failed, Finished, Tables

ROWS_IN_PART = 2000  # fewer are not worth a transaction of their own


def _test_row(fit_id: int, test: HypothesisTest, by: str, seed: int | str) -> dict[str, object]:
    drawn = str(seed) if test.method == "bootstrap" else None
    return {
        "uuid": str(uuid4()),
        "fit_id": fit_id,
        "created_at": now(),
        "tested_by": by,
        "seed": drawn,
        **vars(test),
    }


def add_tests(database: Database, fit_id: int, made: Sequence[HypothesisTest], seed: int) -> list[Row[Any]]:
    """Store tests, which may have taken hours, through any outage."""
    rows = [_test_row(fit_id, test, user(), seed) for test in made]
    uuids = [str(row["uuid"]) for row in rows]
    stored = select(tests).where(tests.c.uuid.in_(uuids)).order_by(tests.c.id)

    def add(connection: Connection) -> list[Row[Any]]:
        seals.hold(connection, fit_id)
        if not connection.execute(stored).first():
            for row in rows:
                connection.execute(insert(tests), row)
            seals.added(connection, [fit_id], uuids)
            standings.refresh(connection, [fit_id])
        return list(connection.execute(stored))

    return patiently(database.writing, add)


@prepared
def _waiting() -> Statement:
    # A failover can lose the write that stored a simulated dataset. Such a fit stays pending.
    with_data = select(fits.c.id).join(dataset_uses, OF_USE).where(dataset_uses.c.dataset_id.is_not(None))
    return with_data.where(fits.c.id.in_(IDS), fits.c.state == "pending").with_for_update(of=fits)


@prepared
def _closing() -> Statement:
    return update(fits).where(fits.c.id == bindparam("fit"))


@prepared
def _adding(table: Table) -> Statement:
    return insert(table).inline()


def in_parts(finished: Sequence[Finished], most: int) -> list[Sequence[Finished]]:
    """The fits in at least one part, for as many transactions at once."""
    rows = sum(len(table) for each in finished for table in each.tables.values())
    count = max(1, min(most, len(finished), rows // ROWS_IN_PART))
    return [finished[first::count] for first in range(count)]


def save(connection: Connection, finished: Sequence[Finished], launched_by: str, seed: int | str) -> None:
    """Store finished fits. One that is no longer pending is left as it is, so saving twice is harmless."""
    if not finished:
        return
    waiting = {row.id for row in _waiting().rows(connection, ids=[each.fit_id for each in finished])}
    finished, moment = [each for each in finished if each.fit_id in waiting], now()
    for state, kind in (("done", Done), ("failed", Failed)):
        if closed := [
            {
                "fit": f.fit_id,
                "state": state,
                "finished_at": moment,
                "software": f.software,
                **f.fit._asdict(),
            }
            for f in finished
            if isinstance(f.fit, kind)
        ]:
            _closing().run_each(connection, closed)
    tables: Tables = defaultdict(list)
    for each in finished:
        for name, rows in each.tables.items():
            tables[name] += rows
    for name, rows in tables.items():
        bulk.insert(connection, metadata.tables[name], rows)
    tested = [_test_row(each.fit_id, test, launched_by, seed) for each in finished for test in each.tests]
    signed = {"decided_by": launched_by, "decided_at": moment}
    decided = [
        {"uuid": str(uuid4()), "fit_id": each.fit_id, **signed, **each.decision._asdict()}
        for each in finished
        if each.decision
    ]
    for table, records in ((tests, tested), (decisions, decided)):
        _adding(table).run_each(connection, records)
    seals.finished(connection, {each.fit_id: each.body for each in finished})
    standings.add(connection, [each.fit_id for each in finished])
