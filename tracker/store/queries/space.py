"""What takes the space in a database."""

from sqlalchemy import ColumnElement, Connection, func, select, text
from sqlalchemy.exc import OperationalError

from tracker.store import migrate
from tracker.store.database import Database
from tracker.store.records.upkeep import DatabaseInfo, TableSize
from tracker.store.schema import batches, fits, metadata, prunings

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


def trace_bytes(batch_id: int | ColumnElement[int]) -> ColumnElement[int]:
    """The size of the traces that a batch still has."""
    written = select(func.coalesce(func.sum(fits.c.trace_bytes), 0)).where(fits.c.batch_id == batch_id)
    removed = select(func.coalesce(func.sum(prunings.c.bytes), 0)).where(prunings.c.batch_id == batch_id)
    return written.scalar_subquery() - removed.scalar_subquery()


def info(database: Database) -> DatabaseInfo:
    with database.reading() as connection:
        sizes = _sizes(connection)
        tables: list[TableSize] = [
            {
                "table": name,
                "rows": connection.execute(select(func.count()).select_from(table)).scalar_one(),
                "bytes": sizes.get(name),
            }
            for name, table in metadata.tables.items()
        ]
        kept = trace_bytes(batches.c.id).label("trace_bytes")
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
