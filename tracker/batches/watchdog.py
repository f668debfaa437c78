"""Watching a Dask cluster: restoring its workers, saying what is waited for, and giving up when it is lost."""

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

# Calls to a Dask client that do not block. Its own would wait for ever for a scheduler that is frozen.


T = TypeVar("T")

WorkerInfo = dict[str, Any]  # as the scheduler gives it


def ask(client: Client, call: Callable[[], Awaitable[T]]) -> futures.Future[T]:
    """Make the call on the client's own loop, where each of its methods is a coroutine."""

    async def called() -> T:
        return await call()

    return asyncio.run_coroutine_threadsafe(called(), client.loop.asyncio_loop)  # type: ignore[union-attr]


async def list_workers(client: Client) -> dict[str, WorkerInfo]:
    identity = await client.scheduler.identity(n_workers=-1)
    return dict(identity["workers"])


async def call_on_workers(client: Client, addresses: list[str], seconds: float, *call: Any) -> dict[str, Any]:
    """Each worker's answer, or the error that stood in its place."""

    async def one(address: str) -> Any:
        return (await asyncio.wait_for(client.run(*call, workers=[address]), seconds))[address]

    answers = await asyncio.gather(*map(one, addresses), return_exceptions=True)
    return dict(zip(addresses, answers, strict=True))


# Our own worker processes, kept at their number.
#
# Dask's nannies would do it by timers that a sleep upsets, and would run the user's script again in each.


START_SECONDS = 120.0  # for a process to reach the scheduler
WAKE_SECONDS = 10.0  # for which one may be suspended while the coordinator is not
FAILED_STARTS = 5  # in a row, for each worker

_ENVIRONMENT = {
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    ),
    # Else malloc hands back every work array at once, which costs a third of the time.
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
}


@dataclass
class _Child:
    process: "subprocess.Popen[bytes]"
    joined: bool = False
    absent: Wait = field(default_factory=Wait)  # since the scheduler last knew it
    suspended: Wait | None = None

    def is_suspended(self) -> bool:
        with suppress(psutil.Error):
            return bool(psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)
        return False

    def end(self) -> None:
        self.process.kill()
        self.process.communicate()


class WorkerProcesses:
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
        """Another takes its place."""
        with self._lock:
            if child := self._children.pop(name, None):
                child.end()

    def is_suspended(self, name: str) -> bool:
        return bool((child := self._children.get(name)) and child.suspended)

    def _look_after(self, name: str, child: _Child, known: bool) -> None:
        child.suspended = (child.suspended or Wait()) if child.is_suspended() else None
        if known or child.suspended:
            child.absent = Wait()
        if known and not child.joined:
            child.joined, self._failed_starts = True, 0
        if child.suspended and child.suspended.seconds > WAKE_SECONDS:
            log.warning("A worker process has been suspended for %s. Waking it.", duration(WAKE_SECONDS))
            with suppress(psutil.Error):
                psutil.Process(child.process.pid).resume()
        elif child.process.poll() is not None or child.absent.seconds > START_SECONDS:
            self._failed_starts += not child.joined
            self.end(name)

    def tend(self, known: Collection[str]) -> None:
        """Wake or replace those that need it. `known` names those that the scheduler has."""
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
        with self._lock:
            self.size = 0
            for name in list(self._children):
                self.end(name)


# A thread that watches the cluster. It restores workers, says what is waited for, and gives up when it must.


TICK_SECONDS = 0.25
REMOTE_SURVEY_SECONDS = 2.0
ANSWER_SECONDS = 5.0  # for a worker to say what it is doing
STALL_SECONDS = 120.0  # with nothing finished,
STALL_GAPS = 5  # and this many times the longest such gap before
SCHEDULER_SECONDS = 120.0  # for which the scheduler may be silent
NO_WORKERS_SECONDS = 3600.0  # for which a cluster that had workers may have none
FROZEN_SECONDS = 5.0  # beyond a fit's time limit, for which its worker may be silent

_LOST = "The connection to the Dask scheduler was lost."


class Stall(NamedTuple):
    why: str
    fits: list[int]  # those that are really running, where the workers say


class Watchdog:
    def __init__(
        self, client: Client, workers: dict[str, WorkerInfo], is_ours: bool, processes: WorkerProcesses | None
    ) -> None:
        self.client, self.workers, self.is_ours, self.processes = client, workers, is_ours, processes
        self.failure: ClusterError | None = None
        self.stall: Stall | None = None
        self.ended_frozen = 0
        # What the pool and the coordinator keep it told of.
        self.tasks: Collection[object] = ()
        self.fits: Collection[int] = ()
        self.time_limit = math.inf
        self._quiet, self._longest_gap, self._idle_before = Wait(), 0.0, False
        self._had_workers, self._without_workers = bool(workers), Wait()
        self._heard: dict[str, tuple[float, Wait]] = {}
        self._stop = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def fed(self) -> None:
        """Something has finished."""
        if not self.stall:
            self._longest_gap = max(self._longest_gap, self._quiet.seconds)
        self._quiet, self.stall, self._idle_before = Wait(), None, False

    def require_well(self) -> None:
        if self.failure:
            raise self.failure
        if self.client.status != "running":
            raise ClusterLost(_LOST)

    def replace(self, address: str, must: bool) -> None:
        """Restart a worker on which a fit has overrun, if it can be."""
        self._survey()
        info = self.workers.get(address)
        if info and self.processes:
            self.processes.end(info["name"])
        elif info and info["nanny"]:
            ask(self.client, lambda: self.client.restart_workers([address], raise_for_error=False))
        elif info and must:
            raise ClusterError(
                f"A fit that overran is still running on {address}, which has no nanny, and so other fits "
                "cannot be timed there. Restart that worker."
            )

    def _answer(self, question: futures.Future[T]) -> T:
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
                self._look()
        except ClusterError as error:
            self.failure = error
        except Exception as error:  # without a watchdog, no wait would have a bound
            self.failure = ClusterLost(f"The cluster could not be watched ({type(error).__name__}: {error}).")

    def _end_frozen(self, processes: WorkerProcesses) -> None:
        """A fit that holds the interpreter keeps its worker from enforcing the time limit, and from speaking."""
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

    def _look(self) -> None:
        if self.workers:
            self._had_workers, self._without_workers = True, Wait()
        at_work = self.tasks or tasks.at_work().keys() & self.fits
        if not at_work:  # a wait for the database has its own words
            self._quiet, self._without_workers, self.stall = Wait(), Wait(), None
        elif not self.workers and not self.processes:
            self._wait_for_workers()
        elif (quiet := self._quiet).seconds > max(STALL_SECONDS, STALL_GAPS * self._longest_gap):
            stall = self._diagnosis()
            if quiet is self._quiet:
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
        idle = bool(self.tasks and answers and not (silent or None in busy))
        if self.is_ours and idle and self._idle_before:
            raise ClusterLost("The workers are idle, though work is waiting.")
        self._idle_before = idle
        said = [f"Fit {fit} has run for {duration(busy[fit])}." for fit in running[:3]]
        said += ["--time-limit gets past a fit that hangs."] * bool(running and self.time_limit == math.inf)
        said += [f"Worker {address} does not answer." for address in silent[:3]]
        usual = "The workers have not begun our tasks." if idle else "The workers are busy or starting."
        return Stall(" ".join(said) or usual, [] if silent else running)
