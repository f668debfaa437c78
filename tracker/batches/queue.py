"""The queue of batches that wait for an agent. It is no more than their pending fits and their leases.

The service imports this module to accept work, so it must not import NumPy at import time.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection, update

from tracker.errors import InputError
from tracker.models.catalog import is_own
from tracker.store import batch_status, leases, schema
from tracker.store.address import Target
from tracker.store.batch_status import revive
from tracker.store.database import open_database, patiently
from tracker.store.lookup import require
from tracker.store.records import StoredSpec
from tracker.store.values import now

if TYPE_CHECKING:  # it brings NumPy
    from tracker.batches.planning.planned import PlannedBatch


class Backlog(NamedTuple):
    """The numbers of batches and of their pending fits that wait for agents."""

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


def requeue(db: Target, batch: int, retry_failed: bool) -> int:
    """Put an interrupted, cancelled or set-aside batch back in the queue, and return how many fits are pending.

    This is `resume` for an agent. With `retry_failed`, the batch's failed fits are made pending too, unless they
    are retracted. A batch that is queued already stays so. Raises `InputError`, and changes nothing, if the batch
    is running, has nothing to run, or needs a model of the user's own.
    """
    from tracker.store.writing import reopen_failed  # it brings NumPy

    def put_back(connection: Connection) -> int:
        batch_id = require(connection, schema.batches, batch).id
        leases.hold_idle(connection, batch_id, "It can be queued again once it has stopped.")
        if retry_failed:
            reopen_failed(connection, batch_id)
        count = batch_status.states(connection, batch_id)
        if not count["pending"]:
            which = "pending, or has failed without being retracted" if retry_failed else "pending"
            raise InputError(f"Batch {batch_id} has nothing to run: none of its fits is {which}.")
        if own := own_models_needed(connection, batch_id):
            raise InputError(
                f"Batch {batch_id} uses {own[0]}, a model of your own, and the agents of a server run no such code. "
                "Resume it from the command line or from Python, and name the model there."
            )
        revive(connection, batch_id)
        row = require(connection, schema.batches, batch_id)
        if row.lease_holder is not None:  # it has died or fallen silent, and must write nothing more
            holder = leases.new_holder()
            leases.take(connection, row, holder, count.total() - count["pending"])
            leases.release(connection, batch_id, holder)
        if row.queued_at is None:
            connection.execute(
                update(schema.batches).where(schema.batches.c.id == batch_id).values(queued_at=now())
            )
        return count["pending"]

    with open_database(db) as database:
        return patiently(database.writing, put_back)


def backlog(connection: Connection) -> Backlog:
    """What agents have still to do: queued batches, running or not, and any others that were interrupted."""
    pending = [
        batch.pending
        for batch in batch_status.unfinished_batches(connection, batch_status.PENDING)
        if batch.queued_at or leases.standing(connection, batch) == "free"
    ]
    return Backlog(len(pending), sum(pending))
