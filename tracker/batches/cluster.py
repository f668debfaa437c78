"""Starting a Dask cluster or joining someone else's, and running a bounded number of tasks on it.

This module imports Dask, which is slow. Reach it through `Where.connect`.
"""

import asyncio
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
from tracker.batches import tasks, watchdog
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
from tracker.batches.worker import DASK_CONFIG, IN_PROCESS, LOOPBACK, WORKER_OPTIONS
from tracker.build import versions
from tracker.errors import InputError
from tracker.roots.rounds import Spread
from tracker.waiting import Wait, log

T = TypeVar("T")

CONNECT_SECONDS = 4  # to reach someone else's scheduler
ANSWER_SECONDS = 20.0  # for that scheduler and its workers to say what software they have
SLOW_START_SECONDS = 30.0  # after which the user is told that our worker processes are slow to start

# What we run on a cluster is entered through text for `eval`, which any Python can take, with or without this
# package. A worker that cannot unpickle its task dies without a word.
_VERSIONS = "__import__('importlib').import_module('tracker.build').versions()"
_ON_WORKER = "__import__('importlib').import_module('tracker.batches.tasks').on_worker(wanted, call, *shared)"


class Pool:
    """Runs tasks on a cluster.

    No method blocks for longer than a tick of the watchdog without asking for its verdict, so a `ClusterError` or a
    cancellation ends any wait.
    """

    def __init__(self, watchdog: Watchdog) -> None:
        self.watchdog, self.client = watchdog, watchdog.client
        self._in_flight: dict[futures.Future[Any], Any] = {}  # the tasks of `start`, with their work
        self._awaited: set[futures.Future[Any]] = set()  # every task that has not ended
        watchdog.tasks = self._awaited

    @property
    def in_process(self) -> bool:
        """Whether tasks run in a thread of this process."""
        return self.watchdog.is_ours and not self.watchdog.processes

    @property
    def capacity(self) -> int:
        """The number of tasks to keep in flight: enough that no worker waits, and few enough to bound memory."""
        return 2 * max(1, sum(info["nthreads"] for info in self.watchdog.workers.values()))

    @property
    def in_flight(self) -> list[Any]:
        """The work that was given to `start`, and that `finished` has not yet given back."""
        return list(self._in_flight.values())

    def close(self) -> None:
        """Stop the watchdog, and cancel every task."""
        self.watchdog.close()
        for task in list(self._awaited):
            task.cancel()

    def _submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Hand a call to Dask. Arguments that came from `share` must be the last."""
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
        """Await the value of a task, and turn Dask's errors into ours."""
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
                    f"A worker lacks root-tracker, or a module that your code imports ({said}). "
                    "Install the same ones there."
                ) from None
            kind = ClusterError if future.status == "error" else ClusterLost
            raise kind(f"The cluster could not finish a task: {said}") from None
        return value

    def _ended(self, task: futures.Future[Any]) -> None:
        self._awaited.discard(task)
        self.watchdog.note_progress()

    def _run(self, function: Callable[..., T], *arguments: Any) -> futures.Future[T]:
        future = self._submit(function, *arguments)
        task = ask(self.client, lambda: self._value(future))
        self._awaited.add(task)
        task.add_done_callback(self._ended)
        return task

    def _first(self, among: Iterable[futures.Future[T]]) -> set[futures.Future[T]]:
        """Wait until at least one of these tasks has ended, and return those that have."""
        while not (ended := futures.wait(among, TICK_SECONDS, futures.FIRST_COMPLETED).done):
            stopping.check()
            self.watchdog.require_well()
        return ended

    def _result(self, task: futures.Future[T]) -> T:
        self._first([task])
        if task.cancelled():
            raise ClusterLost("The cluster cancelled a task.")
        return task.result()

    def start(self, function: Callable[[Any], Any], work: Any) -> None:
        """Start the task `function(work)`, without waiting for it."""
        self._in_flight[self._run(function, work)] = work

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """Wait until some started tasks end, and yield the work and the result of each: None if its workers died."""
        for task in self._first(self._in_flight):
            try:
                result = self._result(task)
            except WorkerKilled:
                result = None
            yield self._in_flight.pop(task), result

    def in_order(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> Iterator[T]:
        """Call a function on the cluster with each list of arguments in `calls`, and yield the results in order."""
        started: deque[futures.Future[T]] = deque()
        try:
            for arguments in calls:
                stopping.check()
                started.append(self._run(function, *arguments))
                if len(started) >= self.capacity:
                    yield self._result(started.popleft())
            while started:
                yield self._result(started.popleft())
        finally:
            for task in started:
                task.cancel()

    def spread(self, progress: Callable[[str, int, int], None], what: str) -> Spread:
        """A `Spread` for resamples that runs them on this pool, and counts its calls to `progress` as `what`."""

        def run(function: Callable[..., T], calls: Sequence[Sequence[Any]]) -> Iterator[T]:
            progress(what, 0, len(calls))
            for done, result in enumerate(self.in_order(function, calls), start=1):
                progress(what, done, len(calls))
                yield result

        return run

    def share(self, value: T) -> Future[T]:
        """Send a value once, as an argument for many tasks. Unlike a scattered value, it outlives the worker that holds
        it.
        """
        return self._submit(_same, value)


def _same(value: T) -> T:
    return value


def _report_unless_a_tick(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Report an error that nothing on Dask's event loop has handled, unless it is only the tick of a timer.

    Dask sends its messages in batches, and waits a few milliseconds for each by way of Tornado's `TimeoutError`. It
    leaves some of those senders running when it closes. If a wait ends just as the loop does, nobody is left to catch
    the error, and asyncio would print "Future exception was never retrieved".
    """
    error = context.get("exception")
    if not ("future" in context and isinstance(error, TimeoutError) and error.args == ("Timeout",)):
        loop.default_exception_handler(context)


def _ignore_ticks(client: Client) -> None:
    """Keep the ticks of Dask's timers from being reported as errors. The client must be one that we made."""
    client.loop.asyncio_loop.set_exception_handler(_report_unless_a_tick)  # type: ignore[union-attr]


@contextmanager
def connect(workers: int, scheduler: str | None, client: Client | None) -> Iterator[Pool]:
    """Give a pool on the user's `client` or `scheduler`, or else on a new cluster of our own.

    Our own has so many worker processes, or one thread in this process if `workers` is 0. Someone else's cluster is
    refused with `InputError` unless it has the same software as this process.
    """
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        if client is None:
            stack.enter_context(dask.config.set(DASK_CONFIG))
        if scheduler is not None:
            client = _reach(str(scheduler))
            stack.callback(_close, client)
            _ignore_ticks(client)
        if client is None:
            watchdog = _start_cluster(stack, workers)
        else:
            their_workers = _checked_workers(client)
            watchdog = Watchdog(client, their_workers, is_ours=False)
        yield stack.enter_context(closing(Pool(watchdog)))


# Joining someone else's cluster


def _reach(scheduler: str) -> Client:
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


def _close(client: Client) -> None:
    with suppress(OSError):  # a scheduler that is frozen cannot hear the farewell
        client.close(timeout=CONNECT_SECONDS)


async def _survey(client: Client) -> tuple[dict[str, WorkerInfo], dict[str, Any]]:
    """The cluster's workers, and the `versions()` of the scheduler and of each worker, or the error in their place."""
    workers = await watchdog.list_workers(client)
    reports = await watchdog.call_on_workers(client, list(workers), ANSWER_SECONDS / 2, eval, _VERSIONS)
    places = {f"worker {address}": report for address, report in reports.items()}
    try:
        return workers, {"the scheduler": await client.run_on_scheduler(eval, _VERSIONS), **places}
    except ImportError as error:
        return workers, {"the scheduler": error, **places}


def _require_same(places: dict[str, Any]) -> None:
    """Raise `InputError` if the software at any place differs from ours.

    A worker that did not answer is checked when it gets a task, as is a worker that joins later.
    """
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


def _checked_workers(client: Client) -> dict[str, WorkerInfo]:
    """The cluster's workers, once its software is known to be ours. Dask's own check skips SciPy and this package."""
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


# Starting our own cluster


def _refusal_to_start(error: BaseException) -> InputError:
    """Say why Dask could not start, from the first cause of its error."""
    while error.__cause__:
        error = error.__cause__
    if isinstance(error, OSError) and error.filename:
        return InputError(
            f"Dask cannot use {error.filename}: {error.strerror}. It needs a folder for temporary files, so set "
            "DASK_TEMPORARY_DIRECTORY to one that you can write to."
        )
    return InputError(
        f"Dask cannot start: {str(error).rstrip('.')}. Check its configuration files and the DASK_ variables."
    )


def _scheduler(in_process: bool) -> SpecCluster:
    """A scheduler of our own, which has one worker in this process or else none as yet."""
    where = IN_PROCESS if in_process else LOOPBACK
    try:
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": {**where, "port": 0}},
            workers={0: {"cls": Worker, "options": where | WORKER_OPTIONS}} if in_process else {},
            silence_logs=logging.CRITICAL,
        )
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise _refusal_to_start(error) from None


def _abandon_work(cluster: SpecCluster) -> None:
    """End the fits that are running in this process. Else closing waits half a minute, and leaves them running."""
    for worker in cluster.workers.values():
        if worker.state.executing_count:
            cluster.sync(worker.close, executor_wait=False)
            for thread in list(worker.active_threads):
                interrupt(thread)


def _start_cluster(stack: ExitStack, workers: int) -> Watchdog:
    """Start our own cluster, which `stack` is to close, and return its watchdog once it has a worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")  # offline
        cluster = stack.enter_context(_scheduler(in_process=not workers))
        stack.callback(_abandon_work, cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
    _ignore_ticks(client)
    if not workers:
        return Watchdog(client, cluster.scheduler_info["workers"], is_ours=True)
    processes = stack.enter_context(closing(WorkerProcesses(cluster.scheduler_address, workers)))
    processes.tend(())
    watchdog = stack.enter_context(closing(Watchdog(client, {}, is_ours=True, processes=processes)))
    wait = Wait()
    while not watchdog.workers:
        watchdog.require_well()
        if wait.seconds > SLOW_START_SECONDS:
            wait.tell("waiting for a worker process to start.")
        time.sleep(0.02)
    return watchdog
