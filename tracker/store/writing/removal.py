"""Removing retracted fits for good. Each leaves a tombstone: its own row, its retraction and its seals."""

from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, Connection, delete, exists, select, update

from tracker.store import schema
from tracker.store.database import Database
from tracker.store.lookup import require
from tracker.store.queries.annotations import REMOVAL, RETRACTION, is_retracted
from tracker.store.records.annotations import Removed
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, fits, metadata, observations, traces
from tracker.store.seals.chain import links_of, tips
from tracker.store.seals.digests import Body
from tracker.store.values import among, in_pages
from tracker.store.writing import annotations, seals
from tracker.store.writing.batches import hold_idle

_RESULTS = (
    *("error", "verdict", "advice", "test_note", "param_names", "search", "seconds", "parameters"),
    *("can_bootstrap", "concerns", "rules_version", "unsealed"),
)


def _bury(connection: Connection, fit_ids: Sequence[int]) -> None:
    seals.hold(connection, *fit_ids)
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
    seals.finished(connection, dict.fromkeys(fit_ids, Body.of({})))


def only_of_tombstones() -> ColumnElement[bool]:
    """The condition that a use names a dataset which none of its fits needs any more."""
    needed = exists().where(OF_USE, fits.c.state != "removed").correlate(dataset_uses)
    return dataset_uses.c.dataset_id.is_not(None) & ~needed


def forget_data(connection: Connection, batch_ids: Collection[int]) -> set[int]:
    """Remove the datasets that only tombstones in these batches used, and give their ids."""
    spent = among(dataset_uses.c.batch_id, batch_ids), only_of_tombstones()
    freed = set(connection.scalars(select(dataset_uses.c.dataset_id).where(*spent)))
    connection.execute(update(dataset_uses).where(*spent).values(dataset_id=None))
    unused = ~exists().where(dataset_uses.c.dataset_id == datasets.c.id)
    gone = set(connection.scalars(select(datasets.c.id).where(among(datasets.c.id, freed), unused)))
    connection.execute(delete(observations).where(among(observations.c.dataset_id, gone)))
    connection.execute(delete(datasets).where(among(datasets.c.id, gone)))
    return gone


def remove_retracted(database: Database, batch_ids: Collection[int] = ()) -> list[Removed]:
    """Remove the retracted fits of these batches, or else of all. It is all or none."""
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
