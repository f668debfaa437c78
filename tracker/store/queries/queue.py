"""Queries of the queue: the batches that agents are to finish."""

from typing import Any, TypedDict

from sqlalchemy import ColumnElement, Connection, Row, func, or_, select

from tracker.store import leases
from tracker.store.schema import batches, fits

MOST_SETBACKS = 3

PENDING = (
    select(func.count()).where(fits.c.batch_id == batches.c.id, fits.c.state == "pending").label("pending")
)


class Setbacks(TypedDict):
    """Runs of a batch that went wrong, with no fit finished between them."""

    finished: int
    reasons: list[str]


def set_aside(batch: Row[Any]) -> str | None:
    """Why agents have given up on a batch, if they have."""
    reasons: list[str] = batch.setbacks["reasons"] if batch.setbacks else []
    return reasons[-1] if len(reasons) >= MOST_SETBACKS else None


def is_wanted(batch: Row[Any]) -> bool:
    return batch.cancelled_at is None and not set_aside(batch)


def unfinished(connection: Connection, *more: ColumnElement[Any]) -> list[Row[Any]]:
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
