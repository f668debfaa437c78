"""The queue of batches that wait for an agent. It is no more than their pending fits and their leases.

The service imports this module to accept work, so it must not import NumPy at import time.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection, update

from tracker.errors import InputError
from tracker.methods import Needed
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


def own_code_needed(connection: Connection, batch_id: int, states: Sequence[str] = ("pending",)) -> Needed:
    """The references to the user's code that it takes to finish a batch by running its fits in these states.

    The second stage of a selection reads back the fits that are done, and so needs their code too.
    """
    batch = require(connection, schema.batches, batch_id)
    used = batch_status.references_used(
        connection, batch_id, (*states, "done") if is_selection(batch.spec) else states
    )
    return {each: used[each] for each in sorted(used) if ":" in each or each in (batch.code or ())}


def enqueue(planned: "PlannedBatch", db: Target) -> int:
    """Store a batch for an agent to run, and return its id."""
    with open_database(db, create=True) as database:
        return planned.register(database, queued=True)


def requeue(db: Target, batch: int, retry_failed: bool) -> int:
    """Put an interrupted, cancelled or set-aside batch back in the queue, and return how many fits are pending.

    This is `resume` for an agent. With `retry_failed`, the batch's failed fits are made pending too, unless they
    are retracted. A batch that is queued already stays so. Raises `InputError`, and changes nothing, if the batch
    is running, has nothing to run, or needs the user's own code.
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
        if own := own_code_needed(connection, batch_id):
            raise InputError(
                f"Batch {batch_id} uses {min(own)}, which is your own code, and the agents of a server run none. "
                "Resume it from the command line or from Python, and name it there."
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
