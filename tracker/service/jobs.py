"""Long work that is no batch, such as a bootstrap test or a replay. It waits its turn, and runs in the server.

Only batches are stored in the queue. A job is kept in memory, so one that has not ended is lost when the server
stops, and has then stored nothing.
"""

import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from tracker import limits, stopping
from tracker.batches.where import Progress
from tracker.errors import NotFound, TrackerError
from tracker.service.refusals import Refused, TooLong
from tracker.store.values import acting_as, user

AT_ONCE = 2  # threads share one interpreter, so more would only slow the server's requests


@dataclass
class QueuedCall:
    """One call of an operation, made in the name of the person who sent it."""

    key: str
    operation: str
    person: str
    result: Future[Any] = field(default_factory=Future)
    progress: dict[str, Any] | None = None
    _stop: threading.Event = field(default_factory=threading.Event)
    _why_stopped: TrackerError | None = None

    def stop(self, why: TrackerError) -> None:
        """End the call, which then fails for this reason unless it finishes first."""
        self._why_stopped = self._why_stopped or why
        self._stop.set()

    def _report(self, what: str, done: int, total: int) -> None:
        stopping.check()
        self.progress = {"counting": what, "done": done, "total": total}

    def run(self, work: Callable[[Progress], Any]) -> None:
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
                self.result.set_result(work(self._report))
        except (Exception, stopping.Stopped) as error:  # a statement that is stopped fails as any other does
            self.result.set_exception(self._why_stopped or error)
        finally:
            timer.cancel()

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

    def add(self, operation: str, work: Callable[[Progress], Any]) -> QueuedCall:
        """Queue work, which takes a function to tell of its progress. Refuses with 429 if too many wait."""
        with self._lock:
            ended = [key for key, call in self._calls.items() if call.result.done()]
            if len(self._calls) - len(ended) >= limits.JOBS:
                raise Refused(
                    429,
                    f"The server takes at most {limits.JOBS} jobs at a time. Send this again when some have ended.",
                )
            for key in ended[: -limits.JOBS_KEPT]:
                del self._calls[key]
            call = QueuedCall(secrets.token_urlsafe(12), operation, user())
            self._calls[call.key] = call
            self._threads.submit(call.run, work)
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
