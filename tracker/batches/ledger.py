"""The coordinator's hold on the database: its lease on one batch, and its transactions under that lease.

The lease keeps a second coordinator out. A coordinator that has lost it can write nothing more.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self, TypeVar

from sqlalchemy import Connection, Row

from tracker import stopping
from tracker.batches.planning.planned import PlannedBatch
from tracker.data.observations import Observations
from tracker.errors import TrackerError
from tracker.store import batch_status, database, leases, patience, schema, writing
from tracker.store.database import Database, DatabaseError, patiently
from tracker.store.leases import BEATS
from tracker.store.lookup import require
from tracker.store.rows import Finished
from tracker.waiting import Wait

T = TypeVar("T")

RELEASE_SECONDS = 3.0  # to give a lease back, after which it is left to run out
SILENT_BEATS = 2  # the renewals that a holder is given time for, once its lease has run out
LOOKS_PER_BEAT = 4  # at a lease that is watched, in the time between two renewals


class Cancelled(TrackerError):
    """Someone has cancelled the batch that this process was running."""


class Ledger:
    """Reads and writes for one batch, which outlast an outage of the database, and so must bear repeating.

    `taking` and `of_new` make a ledger that holds the batch's lease. Within a `with`, a thread renews the lease, and
    at its end the lease is given back.

    Attributes:
        activity: gives what each renewal records of the work in flight.
        at_hand: datasets that need not be read back, by the number of their use.
        last_holder_died: whether the lease was taken from a process that had not given it back.
    """

    batch_id: int

    def __init__(self, database: Database) -> None:
        self.database = database
        self.activity: Callable[[], leases.Activity] = lambda: {"fits": [], "waiting_for": None}
        self.at_hand: Mapping[int, Observations] = {}
        self.last_holder_died = False
        self._holder = leases.new_holder()
        self._stop = threading.Event()  # set once the lease needs no more renewals
        self._cancelled, self._cancelled_by = threading.Event(), ""

    @classmethod
    def taking(cls, database: Database, batch_id: int, seen: Row[Any] | None = None) -> Self:
        """Take the lease of a stored batch, or raise `leases.Taken` if the batch is running.

        `seen` is the batch's row, from a caller who has found its lease abandoned. Without it, a lease that may be
        in use is first watched for renewals.
        """
        ledger = cls(database)
        ledger.batch_id = batch_id
        seen = seen or ledger._abandoned()
        if not patiently(database.writing, partial(ledger._take, seen=seen)):
            raise ledger._already_running()
        ledger.last_holder_died = seen.lease_holder is not None
        return ledger

    @classmethod
    def of_new(cls, database: Database, planned: PlannedBatch) -> Self:
        """Store a batch and take its lease, in one transaction."""
        ledger, store = cls(database), planned.storing()

        def store_and_take(connection: Connection) -> int:
            batch = require(connection, schema.batches, store(connection))
            if batch.lease_holder is None:  # else only the answer to the commit was lost
                leases.take(connection, batch, ledger._holder, 0)
            return int(batch.id)

        ledger.batch_id, ledger.at_hand = patiently(database.writing, store_and_take), planned.at_hand()
        return ledger

    def _look(self, connection: Connection) -> tuple[Row[Any], leases.Standing]:
        batch = require(connection, schema.batches, self.batch_id)
        return batch, leases.standing(connection, batch)

    def _already_running(self) -> TrackerError:
        return leases.Taken(
            f"Batch {self.batch_id} is running already. `tracker status {self.batch_id}` follows it."
        )

    def _abandoned(self) -> Row[Any]:
        """The batch's row, once nobody renews its lease. Renewals are watched for, so that no clocks need agree.

        The holder of a cancelled batch is about to let go, and is waited for.
        """
        first, standing = self.read(self._look)
        if standing == "renewed" and leases.is_here(first) and not first.cancelled_at:
            raise self._already_running()
        batch, wait, looks = first, Wait(), 0
        while standing != "free":
            beats_to_watch = SILENT_BEATS if standing == "silent" else BEATS
            if looks >= LOOKS_PER_BEAT * beats_to_watch:
                break
            wait.tell(f"waiting to see whether the process that ran batch {self.batch_id} still does.")
            time.sleep(leases.SECONDS / BEATS / LOOKS_PER_BEAT)
            batch, standing = self.read(self._look)
            looks += 1
            if standing != "free" and batch.lease_expires != first.lease_expires and not batch.cancelled_at:
                raise self._already_running()
        return batch

    def _take(self, connection: Connection, seen: Row[Any]) -> bool:
        count = batch_status.states(connection, self.batch_id)
        return leases.take(connection, seen, self._holder, count.total() - count["pending"])

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_renewing, daemon=True).start()
        return self

    def _release(self) -> None:
        with (
            suppress(DatabaseError),
            patience.at_most(RELEASE_SECONDS),
            self.database.writing() as connection,
        ):
            leases.release(connection, self.batch_id, self._holder)

    def __exit__(self, *_: object) -> None:
        if self._stop.is_set():  # by `finish`
            return
        self._stop.set()
        releasing = threading.Thread(target=self._release, daemon=True)
        releasing.start()
        releasing.join(RELEASE_SECONDS)

    def _renew(self, connection: Connection) -> None:
        if by := leases.renew(connection, self.batch_id, self._holder, self.activity()):
            self._cancelled_by = by
            self._cancelled.set()

    @contextmanager
    def until_cancelled(self) -> Iterator[None]:
        """Raise `Cancelled` at the next `stopping.check` within, once a renewal has found the batch cancelled."""
        self._cancelled.clear()  # `resume` has lifted any earlier cancellation, or the next renewal finds it
        try:
            with stopping.when(self._cancelled):
                yield
        except stopping.Stopped:
            raise Cancelled(f"Batch {self.batch_id} was cancelled by {self._cancelled_by}.") from None

    def _try(self, change: Callable[[Connection], object]) -> bool:
        """Try a change once, off the main thread, and say if it was made. The main thread will meet any error too."""
        with suppress(Exception):
            with patience.at_most(database.TRY_SECONDS), self.database.writing() as connection:
                self.database.backend.sign(connection, leases.name_of(self._holder))
                change(connection)
            return True
        return False

    def _keep_renewing(self) -> None:
        while not self._stop.wait(leases.SECONDS / BEATS):
            self._try(self._renew)

    def read(self, query: Callable[[Connection], T]) -> T:
        """Run a query in one transaction, and return its result."""
        return patiently(self.database.reading, query)

    def batch(self) -> Row[Any]:
        """The batch's row as it is now."""
        return self.read(lambda connection: require(connection, schema.batches, self.batch_id))

    def write(self, change: Callable[[Connection], T]) -> T:
        """Make a change in one transaction, which also renews the lease. Raises `leases.Taken` if that was lost."""

        def as_holder(connection: Connection) -> T:
            self._renew(connection)
            return change(connection)

        return patiently(self.database.writing, as_holder, leases.name_of(self._holder))

    def write_together(self, changes: Sequence[Callable[[Connection], object]]) -> None:
        """Make changes at the same time, each in its own transaction. They must share no row, and bear repeating.

        The first renews the lease, and so locks its row. The others only check that the lease is ours.
        """
        first, *others = changes
        made: set[int] = set()

        def beside(place: int) -> None:
            def as_holder(connection: Connection) -> None:
                leases.require_held(connection, self.batch_id, self._holder)
                others[place](connection)

            if self._try(as_holder):
                made.add(place)

        threads = [threading.Thread(target=beside, args=[place], daemon=True) for place in range(len(others))]
        for thread in threads:
            thread.start()
        self.write(first)
        for place, thread in enumerate(threads):
            thread.join()
            if place not in made:
                self.write(others[place])

    def save(self, finished: Sequence[Finished], launched_by: str, seed: int | str) -> None:
        """Store finished fits. Many are divided among connections, if the database can write on several at once."""
        parts = writing.in_parts(finished, self.database.backend.WRITERS)
        self.write_together(
            [partial(writing.save_fits, finished=part, launched_by=launched_by, seed=seed) for part in parts]
        )

    def finish(self, change: Callable[[Connection], object]) -> None:
        """Give the lease back with a last change, which must be harmless if another holder has made it too."""

        def and_release(connection: Connection) -> None:
            change(connection)
            leases.release(connection, self.batch_id, self._holder)

        patiently(self.database.writing, and_release, leases.name_of(self._holder))
        self._stop.set()
