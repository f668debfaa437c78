"""An agent: the coordinator of one queued or interrupted batch after another, on a cluster that it keeps.

Agents can share a database. A run of a batch that goes wrong is a setback, and after a few setbacks with no fit
finished between them the batch is set aside, so that it cannot block the queue.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeVar

from sqlalchemy import Connection, Row

from tracker.batches import coordinator
from tracker.batches.ledger import SILENT_BEATS, Cancelled, Ledger
from tracker.batches.queue import own_code_needed
from tracker.batches.session import Session
from tracker.batches.tasks import ClusterLost, Unreachable
from tracker.batches.where import Progress, encryption_is_required
from tracker.errors import TrackerError
from tracker.methods import Needed, OwnCode, as_options, changes_since, lacking
from tracker.store import batch_status, database, leases
from tracker.store.batch_status import set_back
from tracker.store.database import Database, DatabaseError, patiently
from tracker.store.values import storable
from tracker.waiting import Wait, log

T = TypeVar("T")

LOOK_SECONDS = 0.5  # between looks at an empty queue
RETRY_SECONDS = 5.0  # between tries of a database or a scheduler that is away
NAMED_FITS = 5  # at most, in the reason for a setback


class Lookout:
    """Finds the batches that an agent may take now. It never waits for one batch, since others may be free."""

    def __init__(self) -> None:
        self._watched: dict[tuple[str, float], Wait] = {}  # leases that have run out, by holder and expiry

    def free(self, connection: Connection) -> list[tuple[Row[Any], bool]]:
        """The batches that nobody seems to run, oldest first, each with whether that is sure by now.

        Only a holder on this machine can be seen to be dead. Any other gets time to renew a lease that has run out,
        as every lease has after an outage of the database.
        """
        before, self._watched = self._watched, {}
        found = []
        for batch in batch_status.unfinished_batches(connection):
            standing = leases.standing(connection, batch)
            if batch.lease_holder is None or (standing == "free" and leases.is_here(batch)):
                found.append((batch, True))
            elif standing != "renewed":
                lease = batch.lease_holder, batch.lease_expires
                self._watched[lease] = before.get(lease) or Wait()
                grace = SILENT_BEATS * leases.SECONDS / leases.BEATS
                found.append((batch, self._watched[lease].seconds > grace))
        return found


class _Needs(NamedTuple):
    """What an agent must have to run a batch."""

    own_code: Needed
    processes: bool  # to keep a time limit


def _needs(connection: Connection, batch_id: int) -> _Needs:
    with suppress(AttributeError, LookupError, TypeError, ValueError):  # running it will say what is wrong
        own = own_code_needed(connection, batch_id)
        return _Needs(own, batch_status.has_time_limit(connection, batch_id))
    return _Needs({}, False)


def _death(batch: Row[Any]) -> str:
    """The reason for a setback when a batch's last holder died, with the fits that were in flight then."""
    fits = (batch.lease_activity or {}).get("fits", [])
    died = "The process that ran it died or fell silent"
    if not fits:
        return f"{died}."
    if len(fits) == 1:
        return f"{died} during fit {fits[0]}."
    named = ", ".join(map(str, fits[:NAMED_FITS]))
    others = " and others" if len(fits) > NAMED_FITS else ""
    return f"{died} during fits {named}{others}."


def _set_back(ledger: Ledger, reason: str) -> None:
    """Record and log a setback. Earlier setbacks are forgotten if a fit has finished since."""
    before = ledger.batch().setbacks
    count = ledger.read(partial(batch_status.states, batch_id=ledger.batch_id))
    finished = count.total() - count["pending"]
    earlier = before["reasons"] if before and before["finished"] == finished else []
    setbacks: batch_status.Setbacks = {"finished": finished, "reasons": [*earlier, storable(reason)]}
    ledger.write(partial(set_back, batch_id=ledger.batch_id, setbacks=setbacks))
    what = "is set aside" if batch_status.set_aside(ledger.batch()) else "will be tried again"
    log.warning("Batch %s %s. %s", ledger.batch_id, what, reason)


def _is_outage(error: Exception) -> bool:
    """Whether the database is away or full, for which no batch is to blame."""
    return isinstance(error, DatabaseError) and (error.passing or error.is_full)


def through_outages(action: Callable[[], T]) -> T:
    """Do an action, and repeat it without limit while the database or the scheduler is away."""
    wait = Wait()
    while True:
        try:
            return action()
        except TrackerError as error:
            if not (_is_outage(error) or isinstance(error, ClusterLost | Unreachable)):
                raise
            wait.tell(f"trying again. {error}")
        time.sleep(RETRY_SECONDS)


class Agent:
    """Runs the batches of a database on the cluster of a `session`: one with `run_one`, or all that come with `serve`.

    `own` holds the user's code that it may run. A `time_limit` replaces that of each fit.
    """

    def __init__(
        self,
        database: Database,
        session: Session,
        own: OwnCode,
        time_limit: float | None,
        progress: Progress,
    ) -> None:
        self.database, self.session, self.own = database, session, own
        self.time_limit, self.progress = time_limit, progress
        self._lookout = Lookout()
        self._skipped: set[int] = set()  # the batches that this agent is not equipped for
        self._cluster_is_clean = True  # no batch has left tasks or a fault behind on it

    def _lacks(self, needs: _Needs) -> str | None:
        """Why this agent cannot run a batch that another agent might, or None if it can."""
        if unnamed := lacking(needs.own_code, self.own):
            return f"it needs {as_options(unnamed)}"
        if needs.processes and self.session.where.workers == 0:
            return "it has a time limit, which --workers 0 cannot keep"
        if needs.processes and self.session.where.begins_here and encryption_is_required():
            return "it has a time limit, which needs worker processes, and Dask's require-encryption rules those out"
        return None

    def _next(self) -> Row[Any] | None:
        """The oldest batch that nobody runs. None if there is no such batch, nor any that may be about to be free."""
        while True:
            found = patiently(self.database.reading, self._lookout.free)
            free = [(batch, is_sure) for batch, is_sure in found if batch.id not in self._skipped]
            oldest = next((batch for batch, is_sure in free if is_sure), None)
            if oldest or not free:
                return oldest
            time.sleep(LOOK_SECONDS)

    def _clean_cluster(self) -> None:
        """If the last batch did not end well, connect afresh and try a task.

        Otherwise a broken cluster would have every batch set aside in turn.
        """
        if not self._cluster_is_clean:
            self.session.move(self.session.where)
            list(self.session.pool.in_order(int, [()]))
            self._cluster_is_clean = True

    def _work(self, ledger: Ledger, seen: Row[Any]) -> None:
        """See a batch through, and record a setback if that fails. `seen` is its row before we took the lease."""
        if ledger.last_holder_died:
            _set_back(ledger, _death(seen))
        if not batch_status.is_wanted(ledger.batch()):
            return
        for message in changes_since(ledger.batch().code or {}, self.own):
            log.warning("Batch %s: %s", ledger.batch_id, message)
        self._cluster_is_clean = False
        try:
            messages = coordinator.see_through(ledger, self.session, self.own, self.time_limit, self.progress)
        except (Cancelled, leases.Taken) as stop:
            log.warning("%s", stop)
        except Exception as error:  # whatever a batch holds, the queue must go on
            if _is_outage(error):
                raise
            reason = str(error) if isinstance(error, TrackerError) else f"{type(error).__name__}: {error}"
            _set_back(ledger, reason)
        else:
            self._cluster_is_clean = True
            for message in messages:
                log.warning("Batch %s: %s", ledger.batch_id, message)
            log.info("Batch %s is done.", ledger.batch_id)

    def _take(self, batch: Row[Any]) -> bool:
        """Work on a batch, and return True; or False, if it is not for this agent or another agent was quicker."""
        database.usable_revision(self.database, create=False)  # a newer program may have upgraded it
        needs = patiently(self.database.reading, partial(_needs, batch_id=batch.id))
        if lack := self._lacks(needs):
            self._skipped.add(batch.id)
            log.warning("Batch %s is left to another agent: %s.", batch.id, lack)
            return False
        if needs.processes and self.session.pool.in_process:
            self.session.move(self.session.where.in_processes())
        with suppress(leases.Taken), Ledger.taking(self.database, batch.id, batch) as ledger:
            self._work(ledger, batch)
            return True
        return False

    def run_one(self) -> int | None:
        """Work on the oldest batch that this agent can take, and return its id. None if there is none."""
        while True:
            self._clean_cluster()
            if not (batch := self._next()):
                return None
            if self._take(batch):
                return int(batch.id)

    def serve(self) -> NoReturn:
        """Run batches as they come, through any outage of the database or the scheduler."""
        log.info("Running the batches of %s as they come. Ctrl-C stops.", self.database.label)
        while True:
            if through_outages(self.run_one) is None:
                self.progress("batches waiting", 0, 0)
                time.sleep(LOOK_SECONDS)
