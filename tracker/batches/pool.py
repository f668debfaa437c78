"""Tasks on a Dask cluster, a bounded number at a time."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker

from tracker.batches.tasks import ClusterError, on_worker
from tracker.build import versions
from tracker.data.observations import Observations
from tracker.inference.fitted import Spread
from tracker.models.model import Model
from tracker.roots.verify import Attempts, Chunk, attempt

T = TypeVar("T")

# Told what is being counted, how many are done, and how many there are so far.
Progress = Callable[[str, int, int], None]

RECOUNT_SECONDS = 5


class Pool:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._threads, self._counted = 1, -float("inf")
        self._flying: dict[Future[Any], Any] = {}
        self._landed: SimpleQueue[Future[Any]] = SimpleQueue()

    @property
    def capacity(self) -> int:
        """Tasks to keep in flight: enough that no worker waits, and few enough to bound memory."""
        if time.monotonic() - self._counted > RECOUNT_SECONDS:  # workers come and go
            self._require_running()
            self._threads, self._counted = max(1, sum(self.client.nthreads().values())), time.monotonic()
        return 2 * self._threads

    def _require_running(self) -> None:
        if self.client.status != "running":
            raise ClusterError("The connection to the Dask scheduler was lost.")

    def _submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        self._require_running()
        return self.client.submit(on_worker, versions()["build"], function, *arguments, pure=False)

    @staticmethod
    def result(future: Future[T]) -> T:
        try:
            return future.result()
        except (CancelledError, ImportError, OSError) as error:
            raise ClusterError(
                f"The cluster could not finish a task: {type(error).__name__}: {error}"
            ) from None

    def __len__(self) -> int:
        return len(self._flying)

    def start(self, function: Callable[[Any], Any], work: Any) -> None:
        future = self._submit(function, work)
        self._flying[future] = work
        future.add_done_callback(self._landed.put)

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """Wait a moment for tasks to end. Each gives its work and its result, or None if it killed its workers."""
        try:
            landed = [self._landed.get(timeout=0.5)]
        except Empty:
            self._require_running()
            return
        landed += [self._landed.get() for _ in range(self._landed.qsize())]
        for future in landed:
            try:
                result = self.result(future)
            except KilledWorker:
                result = None
            yield self._flying.pop(future), result

    def in_order(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> Iterator[T]:
        flying: deque[Future[T]] = deque()
        for arguments in calls:
            flying.append(self._submit(function, *arguments))
            if len(flying) >= self.capacity:
                yield self.result(flying.popleft())
        while flying:
            yield self.result(flying.popleft())

    def spread(self, progress: Progress, what: str) -> Spread:
        def run(function: Callable[..., T], calls: Sequence[Sequence[Any]]) -> Iterator[T]:
            progress(what, 0, len(calls))
            for done, result in enumerate(self.in_order(function, calls), start=1):
                progress(what, done, len(calls))
                yield result

        return run

    def share(self, value: T) -> Future[T]:
        """Send a value once, for many tasks. Unlike a scattered one, it outlives the worker that holds it."""
        return self._submit(_same, value)


def _same(value: T) -> T:
    return value


class SpreadRunner:
    """Runs the chunks of one search on the cluster: the same chunks that a single task would run."""

    def __init__(self, pool: Pool, progress: Progress) -> None:
        self.pool, self.progress = pool, progress
        self.done = self.total = 0
        self._shared: dict[Observations, Future[Observations]] = {}

    def __call__(self, chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterator[Attempts]:
        if data not in self._shared:
            self._shared[data] = self.pool.share(data)
        self.total += sum(len(chunk.start) for chunk in chunks)
        self.progress("attempts", self.done, self.total)
        for attempts in self.pool.in_order(attempt, ((chunk, model, self._shared[data]) for chunk in chunks)):
            self.done += len(attempts)
            self.progress("attempts", self.done, self.total)
            yield attempts
