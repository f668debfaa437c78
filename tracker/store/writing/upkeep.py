"""The database as a whole: what takes the space, giving some back, and bringing it up to date."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, delete, func, insert, select, text
from sqlalchemy.exc import OperationalError

from tracker.errors import InputError
from tracker.store import leases, migrate
from tracker.store.address import Target
from tracker.store.database import Database
from tracker.store.lookup import require
from tracker.store.schema import REVISIONS, batches, fits, metadata, prunings, traces
from tracker.store.values import Record, now, user

LARGEST_BATCHES = 10


def _sizes(connection: Connection) -> dict[str, int]:
    """Bytes by table, with its indexes."""
    if connection.dialect.name != "sqlite":
        size = text("SELECT pg_total_relation_size(CAST(:name AS regclass))")
        return {name: connection.scalar(size, {"name": name}) for name in metadata.tables}
    pages = "SELECT tbl_name, sum(pgsize) FROM dbstat('main', 1) JOIN sqlite_master USING (name) GROUP BY tbl_name"
    try:
        return dict(connection.execute(text(pages)).all())
    except OperationalError:  # not every SQLite is built with dbstat
        return {}


def _trace_bytes(batch_id: Any) -> Any:
    written = select(func.coalesce(func.sum(fits.c.trace_bytes), 0)).where(fits.c.batch_id == batch_id)
    removed = select(func.coalesce(func.sum(prunings.c.bytes), 0)).where(prunings.c.batch_id == batch_id)
    return written.scalar_subquery() - removed.scalar_subquery()


def info(database: Database) -> Record:
    with database.reading() as connection:
        sizes = _sizes(connection)
        tables = [
            {
                "table": name,
                "rows": connection.scalar(select(func.count()).select_from(table)),
                "bytes": sizes.get(name),
            }
            for name, table in metadata.tables.items()
        ]
        kept = _trace_bytes(batches.c.id).label("trace_bytes")
        largest = (
            select(batches.c.id, batches.c.name, kept)
            .order_by(kept.desc(), batches.c.id)
            .limit(LARGEST_BATCHES)
        )
        server = ".".join(map(str, connection.dialect.server_version_info or ()))
        return {
            "database": database.label,
            "server": f"{'SQLite' if database.is_sqlite else 'PostgreSQL'} {server}",
            "revision": migrate.revision(connection),
            "bytes": database.path.stat().st_size if database.is_sqlite else sum(sizes.values()),
            "tables": tables,
            "batches": [
                {"batch": batch, "name": name, "trace_bytes": int(size)}
                for batch, name, size in connection.execute(largest)
                if size
            ],
        }


def prune(database: Database, batch_ids: Iterable[int]) -> list[Record]:
    """Remove the traces of these batches, all or none, and record it."""
    done = []
    with database.writing() as connection:
        for number in dict.fromkeys(batch_ids):
            batch = require(connection, batches, number)
            connection.execute(
                select(batches.c.id).where(batches.c.id == batch.id).with_for_update(key_share=True)
            )
            if leases.is_held(batch, leases.clock(connection)):
                raise InputError(f"Batch {batch.id} is running. Prune it when it has stopped.")
            size = int(connection.execute(select(_trace_bytes(batch.id))).scalar_one())
            of_batch = traces.c.fit_id.in_(select(fits.c.id).where(fits.c.batch_id == batch.id))
            removed = {"traces": connection.execute(delete(traces).where(of_batch)).rowcount, "bytes": size}
            if removed["traces"]:
                connection.execute(
                    insert(prunings).values(
                        uuid=str(uuid4()), batch_id=batch.id, pruned_by=user(), pruned_at=now(), **removed
                    )
                )
            done.append({"batch": batch.id, **removed})
    return done


def _back_up(database: Database, revision: str) -> Path:
    """A copy beside the file, which never replaces an earlier one."""
    names = (f"{database.path.name}.{revision}{f'-{n}' if n else ''}.bak" for n in count())
    copy = next(path for path in map(database.path.with_name, names) if not path.exists())
    database.outside_transaction("VACUUM INTO ?", str(copy))
    return copy


def upgrade(target: Target) -> Record:
    with Database(target, create=True) as database:
        before, backup = migrate.current(database, create=True), None
        if before != REVISIONS[-1]:
            backup = str(_back_up(database, before)) if before and database.is_sqlite else None
            migrate.upgrade(database)
        return {"database": database.label, "previous": before, "revision": REVISIONS[-1], "backup": backup}


def vacuum(database: Database) -> None:
    """Give the space of removed traces back to the disk."""
    database.outside_transaction("VACUUM" if database.is_sqlite else "VACUUM FULL traces")
