"""The queue of batches that wait for an agent. It is no more than their pending fits and their leases."""

from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection

from tracker.store import batch_status, leases
from tracker.store.address import Target
from tracker.store.database import open_database

if TYPE_CHECKING:  # it brings NumPy
    from tracker.batches.planning.planned import PlannedBatch


class Backlog(NamedTuple):
    batches: int
    fits: int


def enqueue(planned: "PlannedBatch", db: Target) -> int:
    """Store a batch for an agent to run, and return its id."""
    with open_database(db, create=True) as database:
        return planned.register(database, queued=True)


def backlog(connection: Connection) -> Backlog:
    """What agents have still to do: queued batches, running or not, and any others that were interrupted."""
    pending = [
        batch.pending
        for batch in batch_status.unfinished_batches(connection, batch_status.PENDING)
        if batch.queued_at or leases.standing(connection, batch) == "free"
    ]
    return Backlog(len(pending), sum(pending))
