"""An agent: the coordinator of one queued or interrupted batch after another, on a cluster that it keeps."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from sqlalchemy import Row

from tracker.batches import coordinator
from tracker.batches.faults import ClusterLost, Unreachable
from tracker.batches.ledger import Cancelled, Ledger
from tracker.batches.lookout import Lookout
from tracker.batches.pool import Progress
from tracker.batches.session import Session
from tracker.errors import TrackerError
from tracker.models.catalog import is_own
from tracker.models.request import OwnModels
from tracker.store import leases, migrate
from tracker.store.database import Database, DatabaseError
from tracker.store.outages import patiently
from tracker.store.queries import queue, status, unfinished
from tracker.store.values import storable
from tracker.store.writing.queue import set_back
from tracker.waiting import Wait, log

LOOK_SECONDS = 0.5  # between looks at an empty queue
RETRY_SECONDS = 5.0  # between tries of a database or a scheduler that is away

_DIED = "The process that ran it died, or stopped renewing its lease."


def _set_back(ledger: Ledger, reason: str) -> None:
    before, count = ledger.batch().setbacks, ledger.read(partial(status.states, batch_id=ledger.batch_id))
    finished = count.total() - count["pending"]
    earlier = before["reasons"] if before and before["finished"] == finished else []
    setbacks: queue.Setbacks = {"finished": finished, "reasons": [*earlier, storable(reason)]}
    ledger.write(partial(set_back, batch_id=ledger.batch_id, setbacks=setbacks))
    ending = " It is set aside." if queue.set_aside(ledger.batch()) else ""
    log.warning("Batch %s: %s%s", ledger.batch_id, reason, ending)


class Agent:
    def __init__(
        self,
        database: Database,
        session: Session,
        own: OwnModels,
        time_limit: float | None,
        progress: Progress,
    ) -> None:
        self.database, self.session, self.own = database, session, own
        self.time_limit, self.progress = time_limit, progress
        self._lookout = Lookout()
        self._skipped: set[int] = set()
        self._cluster_is_clean = True  # no batch has left tasks or a fault behind on it

    def _is_outage(self, error: Exception) -> bool:
        """Whether the database is away or full, for which no batch is to blame."""
        return isinstance(error, DatabaseError) and (
            error.passing or self.database.backend.is_full(error.original)
        )

    def _lacks(self, batch_id: int) -> str | None:
        """Why this agent cannot run a batch that another might."""
        models = patiently(self.database.reading, partial(unfinished.models, batch_id=batch_id))
        if unnamed := sorted(filter(is_own, models - set(self.own))):
            return "it needs " + " ".join(f"--model {name}" for name in unnamed)
        if self.session.where.workers == 0 and self._is_timed(batch_id):
            return "it has a time limit, which --workers 0 cannot keep"
        return None

    def _is_timed(self, batch_id: int) -> bool:
        return patiently(self.database.reading, partial(unfinished.has_time_limit, batch_id=batch_id))

    def _next(self) -> Row[Any] | None:
        """The oldest batch that this agent can take. None if there is none, nor any that is about to be free."""
        while True:
            free = patiently(self.database.reading, self._lookout.free)
            for batch, is_sure in free:
                if batch.id not in self._skipped and (lack := self._lacks(batch.id)):
                    self._skipped.add(batch.id)
                    log.warning("Batch %s is left to another agent: %s.", batch.id, lack)
                if is_sure and batch.id not in self._skipped:
                    return batch
            if all(batch.id in self._skipped for batch, _ in free):
                return None
            time.sleep(LOOK_SECONDS)

    def _clean_cluster(self) -> None:
        """Start afresh, and try a task. Else a broken cluster would have every batch set aside in turn."""
        if not self._cluster_is_clean:
            self.session.move(self.session.where)
            list(self.session.pool.in_order(int, [()]))
            self._cluster_is_clean = True

    def _work(self, ledger: Ledger) -> None:
        if ledger.last_holder_died:
            _set_back(ledger, _DIED)
        if not queue.is_wanted(ledger.batch()):
            return
        self._cluster_is_clean = False
        try:
            coordinator.see_through(ledger, self.session, self.own, self.time_limit, self.progress)
        except Cancelled as stop:
            log.warning("%s", stop)
        except leases.Taken as loss:
            log.warning("%s", loss)
        except Exception as error:  # whatever a batch holds, the queue must go on
            if self._is_outage(error):
                raise
            kind = "" if isinstance(error, TrackerError) else f"{type(error).__name__}: "
            _set_back(ledger, f"{kind}{error}")
        else:
            self._cluster_is_clean = True
            log.info("Batch %s is done.", ledger.batch_id)

    def drain(self) -> Iterator[int]:
        """Run batches until there is none to take, and give the id of each that was taken."""
        while batch := self._next():
            migrate.current(self.database, create=False)  # a newer program may have upgraded it
            if self.session.pool.in_process and self._is_timed(batch.id):
                self.session.move(self.session.where.in_processes())
            try:
                with Ledger(self.database, batch.id, batch) as ledger:
                    self._work(ledger)
            except leases.Taken:  # another agent was quicker
                continue
            yield batch.id
            self._clean_cluster()

    def serve(self) -> None:
        """Run batches as they come, for ever."""
        trouble = None
        while True:
            try:
                self._clean_cluster()
                for _ in self.drain():
                    trouble = None
                trouble = None
                time.sleep(LOOK_SECONDS)
            except TrackerError as error:
                if not (self._is_outage(error) or isinstance(error, ClusterLost | Unreachable)):
                    raise
                trouble = trouble or Wait()
                trouble.tell(f"trying again. {error}")
                time.sleep(RETRY_SECONDS)
