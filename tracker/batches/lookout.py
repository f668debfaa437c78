"""Which batches an agent may take now. It never waits for one, since others may be free."""

from typing import Any

from sqlalchemy import Connection, Row

from tracker.store import batch_status, leases
from tracker.waiting import Wait

SILENT_BEATS = 2


class Lookout:
    def __init__(self) -> None:
        self._watched: dict[tuple[str, float], Wait] = {}  # leases that have run out, by holder and expiry

    def free(self, connection: Connection) -> list[tuple[Row[Any], bool]]:
        """The batches that nobody seems to run, oldest first, each with whether that is sure by now.

        Only a holder on this machine can be seen to be dead. Any other gets time to renew a lease that has run
        out, as all have after an outage of the database.
        """
        before, self._watched = self._watched, {}
        found = []
        for batch in batch_status.unfinished_batches(connection):
            standing = leases.standing(connection, batch)
            if batch.lease_holder is None or (standing == "free" and leases.is_here(batch)):
                found.append((batch, True))
            elif standing != "renewed":
                lease = batch.lease_holder, batch.lease_expires
                silence = self._watched[lease] = before.get(lease) or Wait()
                found.append((batch, silence.seconds > SILENT_BEATS * leases.SECONDS / leases.BEATS))
        return found
