"""Taking a batch out of the queue, and putting it back."""

from sqlalchemy import Connection, null, update

from tracker.store.queries.queue import Setbacks
from tracker.store.schema import batches
from tracker.store.values import now, user


def cancel(connection: Connection, batch_id: int) -> None:
    """The first to cancel a batch is the one who is named."""
    live = update(batches).where(batches.c.id == batch_id, batches.c.cancelled_at.is_(None))
    connection.execute(live.values(cancelled_by=user(), cancelled_at=now()))


def set_back(connection: Connection, batch_id: int, setbacks: Setbacks) -> None:
    connection.execute(update(batches).where(batches.c.id == batch_id).values(setbacks=setbacks))


def revive(connection: Connection, batch_id: int) -> None:
    """Forget that a batch was cancelled or set aside."""
    afresh = {"cancelled_by": None, "cancelled_at": None, "setbacks": null()}
    connection.execute(update(batches).where(batches.c.id == batch_id).values(afresh))
