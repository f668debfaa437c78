"""The coordinator's hold on the database: its lease on one batch, and transactions that outlast an outage."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self, TypeVar

from sqlalchemy import Connection

from tracker.errors import TrackerError
from tracker.store import leases
from tracker.store.database import Database, DatabaseError
from tracker.store.outages import patiently
from tracker.store.queries import status

T = TypeVar("T")

HEARTBEAT_SECONDS = leases.SECONDS / 6


class Ledger:
    def __init__(self, database: Database, batch_id: int) -> None:
        self.database, self.batch_id = database, batch_id
        self._holder = leases.new_holder()
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def _try_lease(self, connection: Connection) -> float | None:
        """Take the lease, or say until when a holder on another machine has it."""
        count = status.states(connection, self.batch_id)
        held = leases.take(connection, self.batch_id, self._holder, count.total() - count["pending"])
        if held is not None and leases.is_here(held):
            raise self._running()
        return None if held is None else float(held.lease_expires)

    def _running(self) -> TrackerError:
        return TrackerError(
            f"Batch {self.batch_id} is running already. `tracker status {self.batch_id}` follows it."
        )

    def __enter__(self) -> Self:
        # Whether a holder elsewhere lives shows within one lease: it is either renewed or runs out.
        first = expires = patiently(self.database.writing, self._try_lease)
        while expires is not None:
            if expires != first:
                raise self._running()
            time.sleep(1)
            expires = patiently(self.database.writing, self._try_lease)
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        with suppress(DatabaseError), self.database.writing() as connection:  # else the lease runs out
            leases.release(connection, self.batch_id, self._holder)

    def _beat(self) -> None:
        while not self._stop.wait(HEARTBEAT_SECONDS):
            with (
                suppress(TrackerError),
                self.database.writing() as connection,
            ):  # the next write will report it
                leases.renew(connection, self.batch_id, self._holder)

    def read(self, query: Callable[[Connection], T]) -> T:
        return patiently(self.database.reading, query)

    def write(self, change: Callable[[Connection], T]) -> T:
        """Make a change in one transaction, and only while the lease is ours."""

        def as_holder(connection: Connection) -> T:
            leases.renew(connection, self.batch_id, self._holder)
            return change(connection)

        return patiently(self.database.writing, as_holder)
