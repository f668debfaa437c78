"""Starting a Dask cluster or joining someone else's, and running a bounded number of tasks on it."""

import json
import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import dask
from distributed import Client, Future, KilledWorker, Scheduler, SpecCluster, Worker
from distributed.protocol.pickle import dumps

from tracker import stopping
from tracker.batches import tasks, watchdog, worker
from tracker.batches.tasks import (
    ClusterError,
    ClusterLost,
    Unreachable,
    WorkerKilled,
    interrupt,
    one_thread,
    software,
)
from tracker.batches.watchdog import TICK_SECONDS, Watchdog, WorkerInfo, WorkerProcesses, ask
from tracker.build import versions
from tracker.errors import InputError
from tracker.inference.fitted import Spread
from tracker.waiting import Wait, log

# Tasks on a Dask cluster, a bounded number at a time.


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

    def spread(self, progress: Callable[[str, int, int], None], what: str) -> Spread:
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


# A cluster that someone else started: reaching it, and checking that it runs our code.


CONNECT_SECONDS = 4
ANSWER_SECONDS = 20.0

# As text, which any Python can take, with or without the package.
_VERSIONS = "__import__('importlib').import_module('tracker.build').versions()"


def reach(scheduler: str) -> Client:
    """Connect to a scheduler, by its address or its file. Dask would wait for ever for a missing file."""
    address = scheduler
    if "://" not in scheduler and not scheduler.rpartition(":")[2].isdecimal():
        try:
            address = json.loads(Path(scheduler).read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{scheduler} is neither an address, such as tcp://host:8786, nor a readable scheduler file."
            ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise Unreachable(f"Cannot reach a Dask scheduler at {address}: {error}") from None


async def _survey(client: Client) -> tuple[dict[str, WorkerInfo], dict[str, Any]]:
    workers = await watchdog.list_workers(client)
    reports = await watchdog.call_on_workers(client, list(workers), ANSWER_SECONDS / 2, eval, _VERSIONS)
    places = {f"worker {address}": report for address, report in reports.items()}
    try:
        return workers, {"the scheduler": await client.run_on_scheduler(eval, _VERSIONS), **places}
    except ImportError as error:
        return workers, {"the scheduler": error, **places}


def _require_same(places: dict[str, Any]) -> None:
    """A worker that did not answer is checked when it gets a task, as is one that joins later."""
    ours = software(versions())
    theirs = {
        place: software(found) if isinstance(found, dict) else "no root-tracker"
        for place, found in places.items()
        if isinstance(found, dict | ImportError)
    }
    if wrong := [f"{place} has {found}" for place, found in theirs.items() if found != ours]:
        more = f", and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        raise InputError(f"This is {ours}, but {'; '.join(wrong[:3])}{more}. Install the same one there.")


def _warn_of_libraries(reports: list[dict[str, str]]) -> None:
    ours = versions()
    for name in ("numpy", "scipy"):
        if others := {found[name] for found in reports} - {ours[name]}:
            message = (
                f"Workers have {name} {', '.join(sorted(others))}, not {ours[name]}: last digits may differ."
            )
            warnings.warn(message, stacklevel=1)


def checked_workers(client: Client) -> dict[str, WorkerInfo]:
    """The workers, unless some software differs from ours. Dask's own check skips SciPy and this package."""
    if client.status != "running":
        raise Unreachable("The Dask client is not connected to its scheduler.")
    try:
        workers, places = ask(client, lambda: _survey(client)).result(ANSWER_SECONDS)
    except (OSError, futures.CancelledError):  # a timeout too
        raise Unreachable("The Dask scheduler does not answer.") from None
    _require_same(places)
    del places["the scheduler"]
    _warn_of_libraries([found for found in places.values() if isinstance(found, dict)])
    if not workers:  # an adaptive cluster starts some only once it has been given work
        log.warning("The scheduler has no workers. Waiting for one.")
    return workers


# Starting a Dask cluster of our own, or joining someone else's.


SLOW_START_SECONDS = 30.0


def _scheduler(in_process: bool) -> SpecCluster:
    where = worker.IN_PROCESS if in_process else worker.LOOPBACK
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": {**where, "port": 0}},
        workers={0: {"cls": Worker, "options": where | worker.WORKER}} if in_process else {},
        silence_logs=logging.CRITICAL,
    )


def _abandon_work(cluster: SpecCluster) -> None:
    """Else closing waits half a minute for a fit that hangs, which would then go on in its thread."""
    for each in cluster.workers.values():
        if each.state.executing_count:
            cluster.sync(each.close, executor_wait=False)
            for thread in list(each.active_threads):
                interrupt(thread)


def _ours(stack: ExitStack, workers: int) -> Watchdog:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")  # offline
        cluster = stack.enter_context(_scheduler(in_process=not workers))
        stack.callback(_abandon_work, cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
    if not workers:
        return Watchdog(client, cluster.scheduler_info["workers"], True, None)
    processes = stack.enter_context(closing(WorkerProcesses(cluster.scheduler_address, workers)))
    processes.tend(())
    watchdog = stack.enter_context(closing(Watchdog(client, {}, True, processes)))
    wait = Wait()
    while not watchdog.workers:
        watchdog.require_well()
        if wait.seconds > SLOW_START_SECONDS:
            wait.tell("waiting for a worker process to start.")
        time.sleep(0.02)
    return watchdog


def _close(client: Client) -> None:
    with suppress(OSError):  # a scheduler that is frozen cannot hear the farewell
        client.close(timeout=CONNECT_SECONDS)


@contextmanager
def connect(workers: int, scheduler: str | None, client: Client | None) -> Iterator[Pool]:
    """The user's client or scheduler; or else our own, with so many worker processes, or with a thread here."""
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        if client is None:
            stack.enter_context(dask.config.set(worker.CONFIG))
        if scheduler is not None:
            stack.callback(_close, client := reach(str(scheduler)))
        watchdog = (
            _ours(stack, workers)
            if client is None
            else Watchdog(client, checked_workers(client), False, None)
        )
        yield stack.enter_context(closing(Pool(watchdog)))
