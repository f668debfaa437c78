"""The Python API's way to stop a batch."""

from sqlalchemy import Connection

from tracker import results
from tracker.errors import InputError
from tracker.results import Result
from tracker.store import batch_status
from tracker.store.address import Target
from tracker.store.database import open_database, patiently
from tracker.store.lookup import require
from tracker.store.records import BatchStatus
from tracker.store.schema import batches


def cancel(batch: int, *, db: Target = None) -> Result[BatchStatus]:
    """Stop a queued, interrupted or running batch, and return its status.

    Whoever is running it stops within seconds. Finished fits are kept, and the rest stay pending for `resume`.
    """

    def stop(connection: Connection) -> BatchStatus:
        batch_id = require(connection, batches, batch).id
        if not batch_status.states(connection, batch_id)["pending"]:
            raise InputError(
                f"Batch {batch_id} has finished, so there is nothing to cancel. "
                f"`tracker retract --batch {batch_id}` withdraws its fits."
            )
        batch_status.cancel(connection, batch_id)
        return batch_status.status(connection, batch_id)

    with open_database(db) as database:
        return results.one("status", patiently(database.writing, stop))
