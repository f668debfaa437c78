"""The database as a whole: what it holds, and bringing it up to date."""

from sqlalchemy import func, select

from tracker.store import migrate
from tracker.store.address import Target
from tracker.store.database import Database
from tracker.store.schema import REVISIONS, metadata
from tracker.store.values import Record


def info(database: Database) -> Record:
    with database.reading() as connection:
        tables = [
            {"table": name, "rows": connection.scalar(select(func.count()).select_from(table))}
            for name, table in metadata.tables.items()
        ]
        server = ".".join(map(str, connection.dialect.server_version_info or ()))
        kind = f"{'SQLite' if database.is_sqlite else 'PostgreSQL'} {server}"
        return {
            "database": database.label,
            "server": kind,
            "revision": migrate.revision(connection),
            "tables": tables,
        }


def upgrade(target: Target) -> Record:
    with Database(target, create=True) as database:
        before = migrate.current(database, create=True)
        if before != REVISIONS[-1]:
            migrate.upgrade(database)
        return {"database": database.label, "previous": before, "revision": REVISIONS[-1]}
