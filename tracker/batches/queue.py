"""The queue of batches that wait for an agent. It is no more than their pending fits and their leases."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection

from tracker.models.catalog import is_own
from tracker.store import batch_status, leases, schema
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import require
from tracker.store.records import StoredSpec

if TYPE_CHECKING:  # it brings NumPy
    from tracker.batches.planning.planned import PlannedBatch


class Backlog(NamedTuple):
    batches: int
    fits: int


def is_selection(spec: StoredSpec) -> bool:
    """Whether a batch with this stored spec has a second stage, which `tracker.batches.selection` describes."""
    return "select" in spec


def own_models_needed(
    connection: Connection, batch_id: int, states: Sequence[str] = ("pending",)
) -> list[str]:
    """The names of the user's own models that it takes to finish a batch by running its fits in these states.

    The second stage of a selection reads back the fits that are done, and so needs their models too.
    """
    if is_selection(require(connection, schema.batches, batch_id).spec):
        states = (*states, "done")
    return sorted(filter(is_own, batch_status.models_used(connection, batch_id, states)))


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
