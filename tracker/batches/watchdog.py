"""Watching a Dask cluster: restoring its workers, saying what is waited for, and giving up when it is lost.

Every timer here is a `Wait`, which stands still while the machine sleeps. No call to Dask blocks, since Dask's own
would wait for ever for a scheduler that is frozen.
"""

import asyncio
import math
import os
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable, Collection
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil
from distributed import Client

from tracker.batches import tasks
from tracker.batches.tasks import ClusterError, ClusterLost
from tracker.waiting import Wait, duration, log

T = TypeVar("T")

WorkerInfo = dict[str, Any]  # as the scheduler gives it


TICK_SECONDS = 0.25  # between looks at our own cluster
REMOTE_SURVEY_SECONDS = 2.0  # between looks at someone else's
ANSWER_SECONDS = 5.0  # for a worker to say what it is doing
SCHEDULER_SECONDS = 120.0  # for which the scheduler may be silent
NO_WORKERS_SECONDS = 3600.0  # for which a cluster that had workers may have none
FROZEN_SECONDS = 5.0  # beyond a fit's time limit, for which its worker may be silent

# Work has stalled when nothing has finished for so long, and for so many times the longest such gap before.
STALL_SECONDS = 120.0
STALL_GAPS = 5

START_SECONDS = 120.0  # for a worker process to reach the scheduler
WAKE_SECONDS = 10.0  # for which a worker process may be suspended while the coordinator is not
FAILED_STARTS = 5  # in a row, for each worker process, before giving up

_LOST = "The connection to the Dask scheduler was lost."

# The environment of a worker process.
_ENVIRONMENT = {
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    ),
    # Else malloc hands back every work array at once, which costs a third of the time.
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
}


def ask(client: Client, call: Callable[[], Awaitable[T]]) -> futures.Future[T]:
    """Make a call on a Dask client's own loop, where each of its methods is a coroutine, and return at once."""

    async def called() -> T:
        return await call()

    return asyncio.run_coroutine_threadsafe(called(), client.loop.asyncio_loop)  # type: ignore[union-attr]


async def list_workers(client: Client) -> dict[str, WorkerInfo]:
    """What the scheduler knows of each worker, by the worker's address."""
    identity = await client.scheduler.identity(n_workers=-1)
    return dict(identity["workers"])


async def call_on_workers(client: Client, addresses: list[str], seconds: float, *call: Any) -> dict[str, Any]:
    """Run a `call`, a function and its arguments, on each worker. Gives each answer, or the error in its place."""

    async def one(address: str) -> Any:
        return (await asyncio.wait_for(client.run(*call, workers=[address]), seconds))[address]

    answers = await asyncio.gather(*map(one, addresses), return_exceptions=True)
    return dict(zip(addresses, answers, strict=True))


@dataclass
class _Child:
    """A worker process that we started."""

    process: "subprocess.Popen[bytes]"
    joined: bool = False  # whether the scheduler has ever known it
    absent: Wait = field(default_factory=Wait)  # since the scheduler last knew it
    suspended: Wait | None = None  # since it was seen to be suspended

    def is_suspended(self) -> bool:
        with suppress(psutil.Error):
            return bool(psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)
        return False

    def end(self) -> None:
        self.process.kill()
        self.process.communicate()


class WorkerProcesses:
    """Our own worker processes for the scheduler at `address`, which `tend` keeps at the number `size`.

    Dask's nannies would do that by timers that a sleep upsets, and would run the user's script again in each
    process.
    """

    def __init__(self, address: str, size: int) -> None:
        self.address, self.size = address, size
        self._children: dict[str, _Child] = {}
        self._names = (f"worker-{number}" for number in count(1))
        self._failed_starts, self._lock = 0, threading.RLock()

    def _start(self) -> None:
        name = next(self._names)
        path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)  # where the user's models are
        command = [sys.executable, "-P", "-m", "tracker.batches.worker", self.address, name]
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, env=os.environ | _ENVIRONMENT | {"PYTHONPATH": path}
            )
        except OSError as error:
            raise ClusterError(f"Cannot start a worker process: {error.strerror}.") from None
        self._children[name] = _Child(process)

    def end(self, name: str) -> None:
        """Kill the process of this name. The next `tend` starts another."""
        with self._lock:
            if child := self._children.pop(name, None):
                child.end()

    def is_suspended(self, name: str) -> bool:
        """Whether the last `tend` found this process suspended."""
        child = self._children.get(name)
        return child is not None and child.suspended is not None

    def _look_after(self, name: str, child: _Child, known: bool) -> None:
        if not child.is_suspended():
            child.suspended = None
        elif child.suspended is None:
            child.suspended = Wait()
        if known or child.suspended:
            child.absent = Wait()
        if known and not child.joined:
            child.joined, self._failed_starts = True, 0
        if child.suspended and child.suspended.seconds > WAKE_SECONDS:
            log.warning("A worker process has been suspended for %s. Waking it.", duration(WAKE_SECONDS))
            with suppress(psutil.Error):
                psutil.Process(child.process.pid).resume()
        elif child.process.poll() is not None or child.absent.seconds > START_SECONDS:
            if not child.joined:
                self._failed_starts += 1
            self.end(name)

    def tend(self, known: Collection[str]) -> None:
        """Wake the processes that stay suspended, and replace those that have died or that the scheduler has lost.

        `known` names the workers that the scheduler has. Raises `ClusterError` if processes keep failing to start.
        """
        with self._lock:
            for name, child in list(self._children.items()):
                self._look_after(name, child, name in known)
            if self.size and self._failed_starts >= FAILED_STARTS * self.size:
                raise ClusterError(
                    "Worker processes end as soon as they start. --workers 0 does without them."
                )
            while len(self._children) < self.size:
                self._start()

    def close(self) -> None:
        """Kill every process, for good."""
        with self._lock:
            self.size = 0
            for name in list(self._children):
                self.end(name)


class Stall(NamedTuple):
    """Why nothing is finishing, in words for the user."""

    why: str
    fits: list[int]  # those that are really running, where the workers say


class Watchdog:
    """A thread that watches a cluster until `close`. It restores workers, explains stalls, and gives up when it must.

    Attributes:
        workers: what the scheduler last said of each worker, by address.
        is_ours: whether we started the cluster.
        processes: our own worker processes, if the cluster has such.
        failure: the error with which it gave up, which `require_well` raises.
        stall: why nothing is finishing, if that has lasted too long.
        ended_frozen: how many workers it has killed for staying silent beyond the time limit.
        tasks: the tasks that are awaited. The pool keeps this up to date.
        fits: the ids of the fits in flight. The coordinator keeps this up to date.
        time_limit: the longest time limit of those fits, likewise.
    """

    def __init__(
        self,
        client: Client,
        workers: dict[str, WorkerInfo],
        is_ours: bool,
        processes: WorkerProcesses | None = None,
    ) -> None:
        self.client, self.workers, self.is_ours, self.processes = client, workers, is_ours, processes
        self.failure: ClusterError | None = None
        self.stall: Stall | None = None
        self.ended_frozen = 0
        self.tasks: Collection[object] = ()
        self.fits: Collection[int] = ()
        self.time_limit = math.inf
        self._quiet = Wait()  # since anything last finished
        self._longest_gap = 0.0  # of such times, but for stalls
        self._idle_before = False  # whether the last diagnosis found the workers idle
        self._had_workers, self._without_workers = bool(workers), Wait()
        self._heard: dict[str, tuple[float, Wait]] = {}  # each worker's last heartbeat, and the silence since
        self._stop = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        """Stop watching."""
        self._stop.set()

    def note_progress(self) -> None:
        """Note that a task or a fit has finished, which ends any stall."""
        if not self.stall:
            self._longest_gap = max(self._longest_gap, self._quiet.seconds)
        self._quiet, self.stall, self._idle_before = Wait(), None, False

    def require_well(self) -> None:
        """Raise a `ClusterError` if the watchdog has given up, or the connection is lost."""
        if self.failure:
            raise self.failure
        if self.client.status != "running":
            raise ClusterLost(_LOST)

    def replace(self, address: str, must: bool) -> None:
        """Restart a worker on which a fit has overrun. If that cannot be done but `must` be, raise `ClusterError`."""
        self._survey()
        info = self.workers.get(address)
        if info is None:
            return
        if self.processes:
            self.processes.end(info["name"])
        elif info["nanny"]:
            ask(self.client, lambda: self.client.restart_workers([address], raise_for_error=False))
        elif must:
            raise ClusterError(
                f"A fit that overran is still running on {address}, which has no nanny, and so other fits "
                "cannot be timed there. Restart that worker."
            )

    def _answer(self, question: futures.Future[T]) -> T:
        """Wait for the scheduler's answer to a question, for at most `SCHEDULER_SECONDS`."""
        wait = Wait()
        while not futures.wait([question], TICK_SECONDS).done:
            if self._stop.is_set() or self.client.status != "running":
                raise ClusterLost(_LOST)
            if wait.seconds > SCHEDULER_SECONDS:
                raise ClusterLost(f"The Dask scheduler has not answered for {duration(SCHEDULER_SECONDS)}.")
            if wait.seconds > 2 * ANSWER_SECONDS:
                self.stall = Stall("The Dask scheduler does not answer.", [])
                wait.tell("waiting for the Dask scheduler to answer.")
        try:
            return question.result()
        except (OSError, RuntimeError, futures.CancelledError):
            raise ClusterLost(_LOST) from None

    def _survey(self) -> None:
        self.workers = self._answer(ask(self.client, lambda: list_workers(self.client)))

    def _watch(self) -> None:
        try:
            while not self._stop.wait(TICK_SECONDS if self.is_ours else REMOTE_SURVEY_SECONDS):
                self._survey()
                if self.processes:
                    self.processes.tend({info["name"] for info in self.workers.values()})
                    self._end_frozen(self.processes)
                self._look_for_stall()
        except ClusterError as error:
            self.failure = error
        except Exception as error:  # without a watchdog, no wait would have a bound
            self.failure = ClusterLost(f"The cluster could not be watched ({type(error).__name__}: {error}).")

    def _end_frozen(self, processes: WorkerProcesses) -> None:
        """Kill each worker process that has been silent for longer than the time limit allows.

        A fit that holds the interpreter's lock keeps its worker from enforcing the limit, and from sending
        heartbeats.
        """
        before, self._heard = self._heard, {}
        for info in self.workers.values():
            name, beat = info["name"], info["last_seen"]
            last, silence = before.get(name, (None, Wait()))
            if beat != last or processes.is_suspended(name):
                silence = Wait()
            self._heard[name] = beat, silence
            if silence.seconds > self.time_limit + FROZEN_SECONDS:
                self.ended_frozen += 1
                processes.end(name)

    def _look_for_stall(self) -> None:
        if self.workers:
            self._had_workers, self._without_workers = True, Wait()
        at_work = self.tasks or tasks.at_work().keys() & self.fits
        if not at_work:  # a wait for the database has its own words
            self._quiet, self._without_workers, self.stall = Wait(), Wait(), None
        elif not self.workers and not self.processes:
            self._wait_for_workers()
        elif (quiet := self._quiet).seconds > max(STALL_SECONDS, STALL_GAPS * self._longest_gap):
            stall = self._diagnosis()
            if quiet is self._quiet:  # else something finished during the diagnosis
                self.stall = stall
                quiet.tell(f"nothing has finished. {stall.why}")
                self._stop.wait(ANSWER_SECONDS)
        else:
            self.stall = None

    def _wait_for_workers(self) -> None:
        if self.is_ours:
            raise ClusterLost("The worker was lost.")
        # A job queue can take any time to start the first.
        if self._had_workers and self._without_workers.seconds > NO_WORKERS_SECONDS:
            raise ClusterError(f"The scheduler has had no workers for {duration(NO_WORKERS_SECONDS)}.")
        self.stall = Stall("The scheduler has no workers.", [])
        self._without_workers.tell("waiting for a worker, since the scheduler has none.")

    def _diagnosis(self) -> Stall:
        """Ask each worker what it is doing. Our own cluster is lost if it is found idle twice while tasks wait."""
        answers = self._answer(
            ask(
                self.client,
                lambda: call_on_workers(self.client, list(self.workers), ANSWER_SECONDS, tasks.at_work),
            )
        )
        silent = [address for address, answer in answers.items() if not isinstance(answer, dict)]
        busy = tasks.at_work()  # a large fit is led from this process
        for address in answers.keys() - silent:
            busy |= answers[address]
        running = sorted(fit for fit in busy if fit is not None and fit in self.fits)
        has_a_task = None in busy
        idle = bool(self.tasks and answers) and not silent and not has_a_task
        if self.is_ours and idle and self._idle_before:
            raise ClusterLost("The workers are idle, though work is waiting.")
        self._idle_before = idle
        said = [f"Fit {fit} has run for {duration(busy[fit])}." for fit in running[:3]]
        if running and self.time_limit == math.inf:
            said.append("--time-limit gets past a fit that hangs.")
        said += [f"Worker {address} does not answer." for address in silent[:3]]
        usual = "The workers have not begun our tasks." if idle else "The workers are busy or starting."
        return Stall(" ".join(said) or usual, [] if silent else running)
