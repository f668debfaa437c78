"""The Python API's way to stop a batch."""

from sqlalchemy import Connection

from tracker import results
from tracker.errors import InputError
from tracker.results import Result
from tracker.store.address import Target
from tracker.store.lookup import require
from tracker.store.migrate import open_database
from tracker.store.outages import patiently
from tracker.store.queries import status
from tracker.store.records.batches import BatchStatus
from tracker.store.schema import batches
from tracker.store.writing import queue


def cancel(batch: int, *, db: Target = None) -> Result[BatchStatus]:
    """Stop a queued, interrupted or running batch, and return its status.

    Whoever is running it stops within seconds. Finished fits are kept, and the rest stay pending for `resume`.
    """

    def stop(connection: Connection) -> BatchStatus:
        batch_id = require(connection, batches, batch).id
        if not status.states(connection, batch_id)["pending"]:
            raise InputError(
                f"Batch {batch_id} has finished, so there is nothing to cancel. "
                f"`tracker retract --batch {batch_id}` withdraws its fits."
            )
        queue.cancel(connection, batch_id)
        return status.status(connection, batch_id)

    with open_database(db) as database:
        return results.one("status", patiently(database.writing, stop))
