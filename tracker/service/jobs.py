"""Long work that is no batch, such as a bootstrap test or a replay. It waits its turn, and runs in the server.

Only batches are stored in the queue. A job is kept in memory, so one that has not ended is lost when the server
stops, and has then stored nothing.
"""

import secrets
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from tracker import limits, stopping
from tracker.batches.where import Progress
from tracker.errors import NotFound, TrackerError
from tracker.operations import catalog
from tracker.operations.declaration import Effect, Operation
from tracker.service.refusals import Refused, TooLong
from tracker.store.address import Target
from tracker.store.comparisons import later_changes
from tracker.store.database import open_database
from tracker.store.values import acting_as, user

AT_ONCE = 2  # threads share one interpreter, so more would only slow the server's requests


UNWATCHED_SECONDS = 90.0  # after which a query that a page began is stopped, if no page has asked after it

Work = Callable[[Progress], Any]


class Outdated(Refused):
    """A result that would not tell of a retraction or a decision, which came after its job began."""


def _changes(db: Target, arguments: Mapping[str, Any]) -> tuple[int, ...]:
    """Count the decisions and retractions by which the result of a job about a fit or a batch can be outdated."""
    about = {name: arguments[name] for name in ("fit", "batch") if name in arguments}
    with open_database(db) as database, database.reading() as connection:
        return later_changes(connection, **about) if about else ()


@dataclass
class QueuedCall:
    """One call of an operation, made in the name of the person who sent it."""

    key: str
    operation: str
    arguments: dict[str, Any]
    person: str
    only_reads: bool  # and so may be stopped or repeated freely
    watched: float | None = None  # when a page last asked after it, if a page began it
    result: Future[Any] = field(default_factory=Future)
    progress: dict[str, Any] | None = None
    _stop: threading.Event = field(default_factory=threading.Event)
    _why_stopped: TrackerError | None = None

    @property
    def is_stopping(self) -> bool:
        return self._stop.is_set()

    def stop(self, why: TrackerError) -> None:
        """End the call, which then fails for this reason unless it finishes first."""
        self._why_stopped = self._why_stopped or why
        self._stop.set()

    def _report(self, what: str, done: int, total: int) -> None:
        if self.watched is not None and time.monotonic() > self.watched + UNWATCHED_SECONDS:
            self.stop(Outdated(409, "This job was stopped, since its page was closed."))
        stopping.check()
        self.progress = {"counting": what, "done": done, "total": total}

    def run(self, db: Target, work: Work) -> None:
        """Do the work, and keep its result or its error."""
        late = TooLong(
            f"A server works on a job for at most {limits.JOB_SECONDS:,} seconds. Use the command."
        )
        timer = threading.Timer(limits.JOB_SECONDS, self.stop, [late])
        timer.daemon = True
        timer.start()
        self.result.set_running_or_notify_cancel()
        try:
            with acting_as(self.person), stopping.when(self._stop):
                stopping.check()
                self.result.set_result((_changes(db, self.arguments), work(self._report)))
        except (Exception, stopping.Stopped) as error:  # a statement that is stopped fails as any other does
            self.result.set_exception(self._why_stopped or error)
        finally:
            timer.cancel()

    def outcome(self, db: Target) -> Any:
        """Return the result of a call that has ended, or raise its error, or `Outdated`."""
        changes, result = self.result.result()
        if changes != _changes(db, self.arguments):
            raise Outdated(
                409,
                "A fit has been retracted or removed, or has had a new decision, since this job began. Its result "
                "would not say so, so send the job again. Whatever it stored stays on record.",
            )
        return result

    def status(self) -> dict[str, Any]:
        """Return how far the call has got."""
        state = "running" if self.result.running() else "queued"
        return {
            "job": self.key,
            "operation": self.operation,
            "by": self.person,
            "state": "ended" if self.result.done() else state,
            "progress": self.progress,
        }


class Jobs:
    """The calls that wait or run, and the last that have ended."""

    def __init__(self) -> None:
        self._calls: dict[str, QueuedCall] = {}
        self._lock = threading.Lock()
        self._threads = ThreadPoolExecutor(AT_ONCE, "job")

    def add(
        self, operation: Operation, db: Target, arguments: dict[str, Any], work: Work | None = None
    ) -> QueuedCall:
        """Queue a call of an operation, or other `work` in its name. Refuses with 429 if too many wait."""

        def called(progress: Progress) -> Any:
            return catalog.call(operation, db, arguments | {"progress": progress})

        appends = any(
            each.option.appends and arguments.get(name) for name, each in operation.arguments.items()
        )
        only_reads = operation.effect is Effect.READS and not appends
        with self._lock:
            ended = [key for key, call in self._calls.items() if call.result.done()]
            if len(self._calls) - len(ended) >= limits.JOBS:
                raise Refused(
                    429,
                    f"The server takes at most {limits.JOBS} jobs at a time. Send this again when some have ended.",
                )
            for key in ended[: -limits.JOBS_KEPT]:
                del self._calls[key]
            call = QueuedCall(secrets.token_urlsafe(12), operation.name, arguments, user(), only_reads)
            self._calls[call.key] = call
            self._threads.submit(call.run, db, work or called)
            return call

    def follow(
        self,
        operation: Operation,
        db: Target,
        arguments: dict[str, Any],
        work: Work | None = None,
        key: str | None = None,
    ) -> QueuedCall:
        """Return a page's job with these arguments: the one with this `key`, or one that is at work, or a new one."""
        with self._lock:
            calls = list(self._calls.values())
        for call in calls:
            is_same = (call.operation, call.arguments, call.person) == (operation.name, arguments, user())
            if is_same and call.watched and (call.key == key or not (call.result.done() or call.is_stopping)):
                break
        else:
            call = self.add(operation, db, arguments, work)
        call.watched = time.monotonic()
        return call

    def get(self, key: str) -> QueuedCall:
        """Return a call by its key, or raise `NotFound`."""
        if call := self._calls.get(key):
            return call
        raise NotFound(
            f"There is no such job. A server keeps its last {limits.JOBS_KEPT}, and forgets them all when it stops."
        )

    def close(self) -> None:
        """Stop every call."""
        with self._lock:
            for call in self._calls.values():
                call.stop(TrackerError("The server is stopping."))
