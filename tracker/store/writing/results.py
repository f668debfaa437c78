"""Writing finished fits. The caller's transaction makes each whole or absent."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from tracker.inference.gof import Test
from tracker.store.schema import decisions, fits, metadata, tests
from tracker.store.values import now, user
from tracker.store.writing import bulk
from tracker.store.writing.rows import Done, Failed, Finished, Tables


def _test_row(fit_id: int, test: Test, by: str, seed: int | str) -> dict[str, object]:
    drawn = str(seed) if test.method == "bootstrap" else None
    return {
        "uuid": str(uuid4()),
        "fit_id": fit_id,
        "created_at": now(),
        "tested_by": by,
        "seed": drawn,
        **asdict(test),
    }


def add_tests(connection: Connection, fit_id: int, made: Sequence[Test], seed: int) -> list[Row[Any]]:
    statement = insert(tests).returning(tests)
    return [connection.execute(statement, _test_row(fit_id, test, user(), seed)).one() for test in made]


def save(connection: Connection, finished: Sequence[Finished], launched_by: str, seed: int | str) -> None:
    """Store finished fits. One that is no longer pending is left as it is, so saving twice is harmless."""
    asked = fits.c.id.in_([each.fit_id for each in finished])
    waiting = set(
        connection.scalars(select(fits.c.id).where(asked, fits.c.state == "pending").with_for_update())
    )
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
            connection.execute(update(fits).where(fits.c.id == bindparam("fit")), closed)
    tables: Tables = defaultdict(list)
    for each in finished:
        for name, rows in each.tables.items():
            tables[name] += rows
    for name, rows in tables.items():
        bulk.insert(connection, metadata.tables[name], rows)
    tested = [_test_row(each.fit_id, test, launched_by, seed) for each in finished for test in each.tests]
    signed = {"decided_by": launched_by, "decided_at": moment}
    decided = [
        {"fit_id": each.fit_id, **signed, **each.decision._asdict()} for each in finished if each.decision
    ]
    for table, records in ((tests, tested), (decisions, decided)):
        if records:
            connection.execute(insert(table), [{"uuid": str(uuid4()), **record} for record in records])
