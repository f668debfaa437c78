"""Tasks on a Dask cluster, a bounded number at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Future, KilledWorker
from distributed.protocol.pickle import dumps

from tracker import stopping
from tracker.batches import tasks
from tracker.batches.cluster.asking import ask
from tracker.batches.cluster.faults import ClusterError, ClusterLost, WorkerKilled
from tracker.batches.cluster.watchdog import TICK_SECONDS, Watchdog
from tracker.batches.progress import Progress
from tracker.build import versions
from tracker.inference.fitted import Spread

T = TypeVar("T")

# As text, since a worker that cannot unpickle its task dies without a word. This it can always take.
_ON_WORKER = "__import__('importlib').import_module('tracker.batches.tasks').on_worker(wanted, call, *shared)"


class Pool:
    """Nothing here blocks for longer than a tick of the watchdog, whose verdict ends any wait."""

    def __init__(self, watchdog: Watchdog) -> None:
        self.watchdog, self.client = watchdog, watchdog.client
        self._flying: dict[futures.Future[Any], Any] = {}
        self._awaited: set[futures.Future[Any]] = set()
        watchdog.tasks = self._awaited

    @property
    def in_process(self) -> bool:
        return self.watchdog.is_ours and not self.watchdog.processes

    @property
    def capacity(self) -> int:
        """Tasks to keep in flight: enough that no worker waits, and few enough to bound memory."""
        return 2 * max(1, sum(info["nthreads"] for info in self.watchdog.workers.values()))

    @property
    def flying(self) -> list[Any]:
        """The work that has been started and not yet collected."""
        return list(self._flying.values())

    def close(self) -> None:
        self.watchdog.close()
        for task in list(self._awaited):
            task.cancel()

    def _submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Arguments that are shared come last."""
        self.watchdog.require_well()
        shared = [each for each in arguments if isinstance(each, Future)]
        call = dumps((function, arguments[: len(arguments) - len(shared)]))
        names = {"wanted": tasks.software(versions()), "call": call, "shared": shared}
        try:
            return self.client.submit(eval, _ON_WORKER, None, names, key=f"tracker-{uuid4().hex}")
        except Exception:  # Dask's error for a client that has just closed is of no special kind
            self.watchdog.require_well()
            raise

    async def _value(self, future: Future[T]) -> T:
        try:
            await future.exception()  # a `gather` that is cancelled while it waits logs a traceback later
            value: T = await self.client.gather(future)
        except KilledWorker:
            raise WorkerKilled(
                "A task killed one worker after another. It may need more memory than they have."
            ) from None
        except (futures.CancelledError, ImportError, OSError) as error:
            said = f"{type(error).__name__}: {error}"
            if isinstance(error, ImportError):
                raise ClusterError(
                    f"A worker lacks root-tracker or your model ({said}). Install the same ones there."
                ) from None
            kind = ClusterError if future.status == "error" else ClusterLost
            raise kind(f"The cluster could not finish a task: {said}") from None
        return value

    def _landed(self, task: futures.Future[Any]) -> None:
        self._awaited.discard(task)
        self.watchdog.fed()

    def _run(self, function: Callable[..., T], *arguments: Any) -> futures.Future[T]:
        future = self._submit(function, *arguments)
        task = ask(self.client, lambda: self._value(future))
        self._awaited.add(task)
        task.add_done_callback(self._landed)
        return task

    def _first(self, among: Iterable[futures.Future[T]]) -> set[futures.Future[T]]:
        while not (landed := futures.wait(among, TICK_SECONDS, futures.FIRST_COMPLETED).done):
            stopping.check()
            self.watchdog.require_well()
        return landed

    def _result(self, task: futures.Future[T]) -> T:
        self._first([task])
        if task.cancelled():
            raise ClusterLost("The cluster cancelled a task.")
        return task.result()

    def start(self, function: Callable[[Any], Any], work: Any) -> None:
        self._flying[self._run(function, work)] = work

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """Wait for tasks to end. Each gives its work and its result, or None if its workers died."""
        for task in self._first(self._flying):
            try:
                result = self._result(task)
            except WorkerKilled:
                result = None
            yield self._flying.pop(task), result

    def in_order(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> Iterator[T]:
        flying: deque[futures.Future[T]] = deque()
        try:
            for arguments in calls:
                stopping.check()
                flying.append(self._run(function, *arguments))
                if len(flying) >= self.capacity:
                    yield self._result(flying.popleft())
            while flying:
                yield self._result(flying.popleft())
        finally:
            for task in flying:
                task.cancel()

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
