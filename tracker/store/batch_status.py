"""The status of batches: how far each has got, what it has still to run, and its place in the queue."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypedDict

from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    Row,
    Text,
    bindparam,
    cast,
    exists,
    func,
    null,
    or_,
    select,
    update,
)

from tracker.errors import InputError
from tracker.methods import Needed, references_in
from tracker.store import leases
from tracker.store.annotations import batch_tags, is_retracted
from tracker.store.lookup import require
from tracker.store.records import BatchRow, BatchStatus, Pruning
from tracker.store.schema import OF_USE, batches, dataset_uses, fits, prunings
from tracker.store.values import in_pages, now, stamp, user

# The queue: the batches that agents are to finish.


MOST_SETBACKS = 3  # after which agents give up on a batch

PENDING = (
    select(func.count()).where(fits.c.batch_id == batches.c.id, fits.c.state == "pending").label("pending")
)


class Setbacks(TypedDict):
    """Why successive runs of a batch went wrong, while the number of its finished fits stayed at `finished`."""

    finished: int
    reasons: list[str]


def set_aside(batch: Row[Any]) -> str | None:
    """Why agents have given up on a batch, if they have."""
    reasons: list[str] = batch.setbacks["reasons"] if batch.setbacks else []
    return reasons[-1] if len(reasons) >= MOST_SETBACKS else None


def is_wanted(batch: Row[Any]) -> bool:
    """Whether agents should run this batch: it is neither cancelled nor set aside."""
    return batch.cancelled_at is None and not set_aside(batch)


def unfinished_batches(connection: Connection, *more: ColumnElement[Any]) -> list[Row[Any]]:
    """The batches that agents may run once nobody else does, oldest first, with any `more` columns.

    Pending fits that were neither queued nor begun are not among them: either their command is about to take
    the lease, or an archive brought them, and they are being run somewhere else.
    """
    b = batches.c
    lease = b.lease_holder, b.lease_expires, b.lease_activity
    query = select(b.id, b.queued_at, b.cancelled_at, b.setbacks, *lease, *more).where(
        or_(b.queued_at.is_not(None), b.lease_taken.is_not(None)), leases.HAS_PENDING
    )
    return [batch for batch in connection.execute(query.order_by(b.id)) if is_wanted(batch)]


def cancel(connection: Connection, batch_id: int) -> None:
    """Mark a batch as cancelled. If it is cancelled already, the first to cancel it stays on record."""
    live = update(batches).where(batches.c.id == batch_id, batches.c.cancelled_at.is_(None))
    connection.execute(live.values(cancelled_by=user(), cancelled_at=now()))


def set_back(connection: Connection, batch_id: int, setbacks: Setbacks) -> None:
    """Replace the record of a batch's setbacks."""
    connection.execute(update(batches).where(batches.c.id == batch_id).values(setbacks=setbacks))


def revive(connection: Connection, batch_id: int) -> None:
    """Forget that a batch was cancelled or set aside."""
    afresh = {"cancelled_by": None, "cancelled_at": None, "setbacks": null()}
    connection.execute(update(batches).where(batches.c.id == batch_id).values(afresh))


# The fits that a batch has still to run.


_PENDING_FITS = (
    select(*fits.c["id", "position", "use", "model", "components", "options", "arm", "truth"])
    .add_columns(*dataset_uses.c["dataset_id", "recipe", "true_params", "series", "replicate"])
    .join_from(fits, dataset_uses, OF_USE)
    .where(
        fits.c.batch_id == bindparam("batch"), fits.c.state == "pending", fits.c.position > bindparam("after")
    )
    .order_by(fits.c.position)
    .limit(bindparam("most", type_=Integer))
)


def pending_fits(connection: Connection, batch_id: int, after: int, most: int) -> Sequence[Row[Any]]:
    """At most `most` pending fits beyond a position in the batch's plan, with what it takes to get their data."""
    return connection.execute(_PENDING_FITS, {"batch": batch_id, "after": after, "most": most}).all()


def references_used(connection: Connection, batch_id: int, states: Sequence[str] = ("pending",)) -> Needed:
    """The reference of every method that the batch's unretracted fits in these states use or simulate."""
    f, u = fits.c, dataset_uses.c
    # Postgres cannot look inside JSON that names a letter which its encoding lacks.
    query = select(f.model, cast(f.options, Text), cast(u.recipe, Text)).join_from(fits, dataset_uses, OF_USE)
    query = query.distinct().where(f.batch_id == batch_id, f.state.in_(states), ~is_retracted(f.id))
    found: dict[str, str] = {}
    for model, written, recipe in connection.execute(query):
        options = json.loads(written)
        for name in (model, json.loads(recipe)["model"]) if recipe else (model,):
            found |= dict.fromkeys(references_in(name, is_formula=True), "--model")
        for name in (*options["solvers"], options["sampling"], options["rule"]):
            found |= dict.fromkeys(references_in(name), "--method")
    return found


def has_time_limit(connection: Connection, batch_id: int) -> bool:
    """Whether any of the batch's pending fits has a time limit."""
    f = fits.c
    plans = select(cast(f.options, Text)).where(f.batch_id == batch_id, f.state == "pending").distinct()
    return any(json.loads(plan).get("time_limit") for plan in connection.scalars(plans).all())


# How far each batch has got, and whether anyone is working on it.


_SILENT = (
    "The process that runs it has not renewed its lease: it is suspended, or cannot write to the database, "
    "or its clock is behind this one."
)


_COUNT_BY_STATE = (
    select(fits.c.state, func.count())
    .where(fits.c.batch_id == bindparam("batch"), fits.c.state != "removed")
    .group_by(fits.c.state)
)
_RETRACTED = select(func.count()).where(fits.c.batch_id == batches.c.id, is_retracted(fits.c.id))
_WITH_RETRACTED = select(batches, _RETRACTED.label("retracted"))
_PRUNINGS = select(prunings).where(prunings.c.batch_id == bindparam("batch")).order_by(prunings.c.id)


def states(connection: Connection, batch_id: int) -> Counter[str]:
    """The number of a batch's fits in each state, without those that were removed."""
    return Counter(dict(connection.execute(_COUNT_BY_STATE, {"batch": batch_id}).all()))


def _state(connection: Connection, batch: Row[Any], pending: int) -> tuple[str, str | None]:
    """A batch's state, and what it waits for if it is stalled."""
    if not pending:
        return "done", None
    if batch.cancelled_at:
        return "cancelled", None
    standing = leases.standing(connection, batch)
    if standing == "free":
        waits = batch.queued_at and batch.lease_holder is None and is_wanted(batch)
        return "queued" if waits else "interrupted", None
    if standing == "silent":
        return "stalled", _SILENT
    why = (batch.lease_activity or {}).get("waiting_for")
    return ("stalled" if why else "running"), why


def _record(
    connection: Connection, batch: Row[Any], tags: Sequence[str], now: float
) -> tuple[BatchRow, str | None]:
    """A row of _WITH_RETRACTED as a row of a listing, and what the batch waits for if it is stalled."""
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
        "tags": sorted(tags),
        "retracted": batch.retracted,
    }, waiting_for


def list_batches(connection: Connection, limit: int | None = None, offset: int = 0) -> list[BatchRow]:
    """Batches, newest first, without those whose every fit is retracted."""
    has_fit = exists().where(fits.c.batch_id == batches.c.id)
    listed = _WITH_RETRACTED.where(has_fit.where(~is_retracted(fits.c.id)) | ~has_fit)
    rows = connection.execute(listed.order_by(batches.c.id.desc()).limit(limit or None).offset(offset)).all()
    now = leases.clock(connection)
    tags: dict[int, list[str]] = {}
    for page in in_pages(batch.id for batch in rows):
        tags |= batch_tags(connection, page)
    return [_record(connection, batch, tags.get(batch.id, []), now)[0] for batch in rows]


def latest_batch(connection: Connection, *having: str) -> int:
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
    """The occasions on which a batch's traces were removed, oldest first."""
    return [
        {"traces": row.traces, "bytes": row.bytes, "by": row.pruned_by, "at": stamp(row.pruned_at)}
        for row in connection.execute(_PRUNINGS, {"batch": batch_id})
    ]


def status(connection: Connection, batch_id: int | None) -> BatchStatus:
    """The status of this batch, or else of the newest unfinished one."""
    if batch_id is None:
        batch_id = latest_batch(connection, "pending")
    number = require(connection, batches, batch_id).id
    batch = connection.execute(_WITH_RETRACTED.where(batches.c.id == number)).one()
    tags = batch_tags(connection, [number])[number]
    record, waiting_for = _record(connection, batch, tags, leases.clock(connection))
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
        "set_aside": set_aside(batch) if record["state"] == "interrupted" else None,
    }
    found["retracted"] = found.pop("retracted")  # type: ignore[misc]  # last, so that no column of the CSV moves
    return found
