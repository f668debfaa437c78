"""Looking after the database: giving space back, and bringing the schema up to date."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path
from uuid import uuid4

from sqlalchemy import delete, func, insert, select

from tracker.store import address, migrate
from tracker.store.address import Target
from tracker.store.database import Database
from tracker.store.lookup import require
from tracker.store.queries.space import trace_bytes
from tracker.store.records.upkeep import Pruned, Upgraded
from tracker.store.schema import REVISIONS, batches, fits, metadata, prunings, traces
from tracker.store.values import in_pages, now, user
from tracker.store.writing import seals, standings
from tracker.store.writing.batches import hold_idle


def prune(database: Database, batch_ids: Iterable[int]) -> list[Pruned]:
    """Remove the traces of these batches, all or none, and record it."""
    done: list[Pruned] = []
    with database.writing() as connection:
        for number in dict.fromkeys(batch_ids):
            batch = require(connection, batches, number)
            hold_idle(connection, batch.id, "Prune it when it has stopped.")
            size = int(connection.execute(select(trace_bytes(batch.id))).scalar_one())
            of_batch = traces.c.fit_id.in_(select(fits.c.id).where(fits.c.batch_id == batch.id))
            if removed := connection.execute(select(func.count()).where(of_batch)).scalar_one():
                record = insert(prunings).values(
                    uuid=str(uuid4()),
                    batch_id=batch.id,
                    pruned_by=user(),
                    pruned_at=now(),
                    traces=removed,
                    bytes=size,
                )
                seals.pruning(connection, batch.id, connection.scalars(record.returning(prunings.c.id)).one())
                connection.execute(delete(traces).where(of_batch))
            done.append({"batch": batch.id, "traces": removed, "bytes": size})
    return done


def _back_up(database: Database, revision: str) -> Path:
    """Copy a SQLite database beside its file, never replacing an earlier copy."""
    names = (f"{database.path.name}.{revision}{f'-{n}' if n else ''}.bak" for n in count())
    copy = next(path for path in map(database.path.with_name, names) if not path.exists())
    database.outside_transaction("VACUUM INTO ?", str(copy))
    return copy


def _mend_standings(database: Database) -> None:
    with database.reading() as connection:
        wrong = standings.stale(connection)
    for page in in_pages(wrong):
        with database.writing() as connection:
            seals.hold(connection, *page)
            standings.refresh(connection, page)


def upgrade(target: Target) -> Upgraded:
    with Database(target, create=True) as database:
        before, backup = migrate.current(database, create=True), None
        if before != REVISIONS[-1]:
            backup = str(_back_up(database, before)) if before and database.is_sqlite else None
            migrate.upgrade(database)
        else:
            _mend_standings(database)
        return {"database": database.label, "previous": before, "revision": REVISIONS[-1], "backup": backup}


def vacuum(database: Database, whole: bool = False) -> None:
    """Give the space of removed traces, or of `whole` fits, back to the disk."""
    if database.is_sqlite:
        database.outside_transaction("VACUUM")
        return
    schema = address.schema(database.url)
    names = [f'"{schema}".{name}' if schema else name for name in (metadata.tables if whole else ["traces"])]
    database.outside_transaction(f"VACUUM FULL {', '.join(names)}")
