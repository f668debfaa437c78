"""Looking after a database: what takes its space, giving space back, and bringing the schema up to date."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import count
from pathlib import Path
from uuid import uuid4

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, text, update
from sqlalchemy.exc import OperationalError

from tracker.store import address, annotations, decisions, schema, seals
from tracker.store.address import Target
from tracker.store.annotations import REMOVAL, RETRACTION, is_retracted
from tracker.store.database import Database, revision, upgrade_schema, usable_revision
from tracker.store.digests import Body
from tracker.store.leases import hold_idle
from tracker.store.lookup import require
from tracker.store.records import DatabaseInfo, Pruned, Removed, TableSize, Upgraded
from tracker.store.schema import (
    OF_USE,
    REVISIONS,
    batches,
    dataset_uses,
    datasets,
    fits,
    metadata,
    observations,
    prunings,
    traces,
)
from tracker.store.seals import links_of, tips
from tracker.store.values import among, in_pages, now, user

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


def _trace_bytes(batch_id: int | ColumnElement[int]) -> ColumnElement[int]:
    """The size of the traces that a batch still has."""
    written = select(func.coalesce(func.sum(fits.c.trace_bytes), 0)).where(fits.c.batch_id == batch_id)
    removed = select(func.coalesce(func.sum(prunings.c.bytes), 0)).where(prunings.c.batch_id == batch_id)
    return written.scalar_subquery() - removed.scalar_subquery()


def info(database: Database) -> DatabaseInfo:
    """The size of the database and of each table, and the batches whose traces take most space."""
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
            "revision": revision(connection),
            "bytes": database.path.stat().st_size if database.is_sqlite else sum(sizes.values()),
            "tables": tables,
            "batches": [
                {"batch": batch, "name": name, "trace_bytes": int(size)}
                for batch, name, size in connection.execute(largest)
                if size
            ],
        }


# Looking after the database: giving space back, and bringing the schema up to date.


def prune(database: Database, batch_ids: Iterable[int]) -> list[Pruned]:
    """Remove the traces of these batches, all or none, and record each pruning. A running batch is refused."""
    done: list[Pruned] = []
    with database.writing() as connection:
        for number in dict.fromkeys(batch_ids):
            batch = require(connection, batches, number)
            hold_idle(connection, batch.id, "Prune it when it has stopped.")
            size = int(connection.execute(select(_trace_bytes(batch.id))).scalar_one())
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
                seals.note_pruning(
                    connection, batch.id, connection.scalars(record.returning(prunings.c.id)).one()
                )
                connection.execute(delete(traces).where(of_batch))
            done.append({"batch": batch.id, "traces": removed, "bytes": size})
    return done


def _back_up(database: Database, revision: str) -> Path:
    """Copy a SQLite database beside its file, never replacing an earlier copy."""
    names = (f"{database.path.name}.{revision}{f'-{n}' if n else ''}.bak" for n in count())
    copy = next(path for path in map(database.path.with_name, names) if not path.exists())
    database.outside_transaction("VACUUM INTO ?", str(copy))
    return copy


def _mend(database: Database, stale: Callable[[Connection], list[int]], refresh: Callable[..., None]) -> None:
    """Find the fits whose rows in a derived table are wrong, and work those out again."""
    with database.reading() as connection:
        wrong = stale(connection)
    for page in in_pages(wrong):
        with database.writing() as connection:
            seals.lock_fits(connection, *page)
            refresh(connection, page)


def upgrade(target: Target) -> Upgraded:
    """Set up a database or bring its schema up to date, after backing up an older SQLite file.

    If the schema is up to date already, any stale standings are mended. Stale estimates always are.
    """
    from tracker.store import estimates  # it needs the models, and `db info` does not

    with Database(target, create=True) as database:
        before, backup = usable_revision(database, create=True), None
        if before != REVISIONS[-1]:
            backup = str(_back_up(database, before)) if before and database.is_sqlite else None
            upgrade_schema(database)
        else:
            _mend(database, decisions.stale_standings, decisions.refresh_standings)
        _mend(database, estimates.stale, estimates.refresh)
        return {"database": database.label, "previous": before, "revision": REVISIONS[-1], "backup": backup}


def vacuum(database: Database, whole: bool = False) -> None:
    """Give the space of removed traces, or of `whole` fits, back to the disk."""
    if database.is_sqlite:
        database.outside_transaction("VACUUM")
        return
    schema = address.schema(database.url)
    names = [f'"{schema}".{name}' if schema else name for name in (metadata.tables if whole else ["traces"])]
    database.outside_transaction(f"VACUUM FULL {', '.join(names)}")


# Removing retracted fits for good.


_RESULTS = (  # the columns of `fits` that a tombstone loses
    *("error", "verdict", "advice", "test_note", "param_names", "search", "seconds", "parameters"),
    *("can_bootstrap", "concerns", "rules_version", "unsealed", "methods", "claims", "life_stderr"),
)


def _bury(connection: Connection, fit_ids: Sequence[int]) -> None:
    """Reduce these fits to tombstones.

    A fit keeps its own row without the results, and its retraction. A removal is added that records the hash of its
    data and its former seals, and the whole is sealed afresh.
    """
    seals.lock_fits(connection, *fit_ids)
    these = fits.c.id.in_(fit_ids)
    data = select(fits.c.id, datasets.c.hash).select_from(fits.join(dataset_uses, OF_USE).outerjoin(datasets))
    links = links_of(connection, fit_ids)
    tombstones = {
        fit_id: {
            "hash": digest,
            "seal": next(iter(tips(links[fit_id])), None),
            "seals": sorted(link.digest for link in links[fit_id]),
        }
        for fit_id, digest in connection.execute(data.where(these))
    }
    # The size of traces that were pruned earlier stays, since their pruning is counted against it.
    traced = exists().where(traces.c.fit_id == fits.c.id)
    connection.execute(update(fits).where(these, traced).values(trace_bytes=None))
    connection.execute(update(fits).where(these).values(state="removed", **dict.fromkeys(_RESULTS)))
    for table in (table for table in reversed(metadata.sorted_tables) if "fit_id" in table.c):
        rows = delete(table).where(table.c.fit_id.in_(fit_ids))
        connection.execute(rows.where(table.c.kind != RETRACTION) if table is schema.annotations else rows)
    annotations.store(connection, REMOVAL, "", tombstones)
    seals.seal_finished(connection, dict.fromkeys(fit_ids, Body.of({})))


def only_of_tombstones() -> ColumnElement[bool]:
    """The condition that a use names a dataset which none of its fits needs any more."""
    needed = exists().where(OF_USE, fits.c.state != "removed").correlate(dataset_uses)
    return dataset_uses.c.dataset_id.is_not(None) & ~needed


def forget_data(connection: Connection, batch_ids: Collection[int]) -> set[int]:
    """Remove the datasets that only tombstones in these batches used, and return their ids."""
    spent = among(dataset_uses.c.batch_id, batch_ids), only_of_tombstones()
    freed = set(connection.scalars(select(dataset_uses.c.dataset_id).where(*spent)))
    connection.execute(update(dataset_uses).where(*spent).values(dataset_id=None))
    unused = ~exists().where(dataset_uses.c.dataset_id == datasets.c.id)
    gone = set(connection.scalars(select(datasets.c.id).where(among(datasets.c.id, freed), unused)))
    connection.execute(delete(observations).where(among(observations.c.dataset_id, gone)))
    connection.execute(delete(datasets).where(among(datasets.c.id, gone)))
    return gone


def remove_retracted(database: Database, batch_ids: Collection[int] = ()) -> list[Removed]:
    """Remove the retracted fits of these batches, or else of all, for good. Each leaves a tombstone.

    Datasets that no other fit uses go too. Nothing is removed if a batch with such fits is running.
    """
    due = select(fits.c.id, fits.c.batch_id, dataset_uses.c.dataset_id).join_from(fits, dataset_uses, OF_USE)
    due = due.where(is_retracted(fits.c.id), fits.c.state != "removed").order_by(fits.c.id)
    with database.writing() as connection:
        if database.is_sqlite:  # else the file's free pages would still hold what was removed
            connection.exec_driver_sql("PRAGMA secure_delete = ON")
        if batch_ids:
            due = due.where(among(fits.c.batch_id, (require(connection, batches, n).id for n in batch_ids)))
        counts, data, gone = {}, {}, {}
        for batch_id in sorted({row.batch_id for row in connection.execute(due)}):
            hold_idle(connection, batch_id, "Prune it when it has stopped.")
            rows = connection.execute(due.where(fits.c.batch_id == batch_id)).all()
            for page in in_pages(row.id for row in rows):
                _bury(connection, page)
            counts[batch_id], data[batch_id] = len(rows), {row.dataset_id for row in rows} - {None}
            gone[batch_id] = forget_data(connection, [batch_id])
    return [
        {
            "batch": batch_id,
            "fits": count,
            "datasets": len(gone[batch_id]),
            "datasets_kept": sorted(data[batch_id].difference(*gone.values())),
        }
        for batch_id, count in counts.items()
    ]
