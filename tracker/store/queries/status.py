"""Queries of batches: how far each has got, and whether anyone is working on it."""

from collections import Counter
from typing import Any

from sqlalchemy import Connection, Row, bindparam, exists, func, select

from tracker.errors import InputError
from tracker.store import leases
from tracker.store.lookup import require
from tracker.store.prepared import Statement, prepared
from tracker.store.queries import queue
from tracker.store.queries.annotations import batch_tags, is_retracted
from tracker.store.records.batches import BatchRow, BatchStatus
from tracker.store.records.upkeep import Pruning
from tracker.store.schema import batches, fits, prunings
from tracker.store.values import stamp

_SILENT = (
    "The process that runs it has not renewed its lease: it is suspended, or cannot write to the database, "
    "or its clock is behind this one."
)


@prepared
def _states() -> Statement:
    kept = fits.c.batch_id == bindparam("batch"), fits.c.state != "removed"
    return select(fits.c.state, func.count().label("fits")).where(*kept).group_by(fits.c.state)


def states(connection: Connection, batch_id: int) -> Counter[str]:
    return Counter({row.state: row.fits for row in _states().rows(connection, batch=batch_id)})


@prepared
def _retracted() -> Statement:
    return select(func.count()).where(fits.c.batch_id == bindparam("batch"), is_retracted(fits.c.id))


def _state(connection: Connection, batch: Row[Any], pending: int) -> tuple[str, str | None]:
    """And what a stalled batch waits for."""
    if not pending:
        return "done", None
    if batch.cancelled_at:
        return "cancelled", None
    standing = leases.standing(connection, batch)
    if standing == "free":
        waits = batch.queued_at and batch.lease_holder is None and queue.is_wanted(batch)
        return "queued" if waits else "interrupted", None
    if standing == "silent":
        return "stalled", _SILENT
    why = (batch.lease_activity or {}).get("waiting_for")
    return "stalled" if why else "running", why


def _record(connection: Connection, batch: Row[Any], now: float) -> tuple[BatchRow, str | None]:
    """And what a stalled batch waits for."""
    count = states(connection, batch.id)
    state, waiting_for = _state(connection, batch, count["pending"])
    running = state == "running"
    fresh = count["done"] + count["failed"] - batch.finished_before if running else 0
    rate = fresh / (now - batch.lease_taken) if fresh > 0 and now > batch.lease_taken else None
    return {
        "batch": batch.id,
        "name": batch.name,
        "state": state,
        "fits": count.total(),
        "done": count["done"],
        "failed": count["failed"],
        "pending": count["pending"],
        "rate": rate,
        "seconds_left": rate and count["pending"] / rate,
        "seed": batch.seed,
        "by": batch.launched_by,
        "created": stamp(batch.created_at),
        "tags": sorted(batch_tags(connection, [batch.id])[batch.id]),
        "retracted": _retracted().one(connection, batch=batch.id)[0],
    }, waiting_for


def listing(connection: Connection, limit: int | None = None, offset: int = 0) -> list[BatchRow]:
    """Batches, newest first, without those whose every fit is retracted."""
    has_fit = exists().where(fits.c.batch_id == batches.c.id)
    listed = select(batches).where(has_fit.where(~is_retracted(fits.c.id)) | ~has_fit)
    rows = connection.execute(listed.order_by(batches.c.id.desc()).limit(limit or None).offset(offset)).all()
    now = leases.clock(connection)
    return [_record(connection, batch, now)[0] for batch in rows]


def latest(connection: Connection, *having: str) -> int:
    """The newest batch, not cancelled, with an unretracted fit in one of these states; or else the newest of all."""
    newest = select(func.max(batches.c.id))
    such = exists().where(fits.c.batch_id == batches.c.id, fits.c.state.in_(having), ~is_retracted(fits.c.id))
    found: int | None = connection.scalar(
        newest.where(such, batches.c.cancelled_at.is_(None))
    ) or connection.scalar(newest)
    if found is None:
        raise InputError("There is no batch in this database. `tracker run` launches one.")
    return found


def pruned(connection: Connection, batch_id: int) -> list[Pruning]:
    query = select(prunings).where(prunings.c.batch_id == batch_id).order_by(prunings.c.id)
    return [
        {"traces": row.traces, "bytes": row.bytes, "by": row.pruned_by, "at": stamp(row.pruned_at)}
        for row in connection.execute(query)
    ]


def status(connection: Connection, batch_id: int | None) -> BatchStatus:
    """The status of this batch, or else of the newest unfinished one."""
    batch = require(connection, batches, latest(connection, "pending") if batch_id is None else batch_id)
    record, waiting_for = _record(connection, batch, leases.clock(connection))
    found: BatchStatus = {
        **record,
        "uuid": batch.uuid,
        "pruned": pruned(connection, batch.id),
        "spec": batch.spec,
        "in_flight": (batch.lease_activity or {}).get("fits", []) if record["pending"] else [],
        "waiting_for": waiting_for,
        "cancelled": (
            {"by": batch.cancelled_by, "at": stamp(batch.cancelled_at)}
            if record["state"] == "cancelled"
            else None
        ),
        "set_aside": queue.set_aside(batch) if record["state"] == "interrupted" else None,
    }
    found["retracted"] = found.pop("retracted")  # type: ignore[misc]  # last, so that no column of the CSV moves
    return found
