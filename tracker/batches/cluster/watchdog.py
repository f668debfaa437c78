"""A thread that watches the cluster. It restores workers, says what is waited for, and gives up when it must."""

import math
import threading
from collections.abc import Collection
from concurrent import futures
from typing import NamedTuple, TypeVar

from distributed import Client

from tracker.batches import tasks
from tracker.batches.cluster import asking
from tracker.batches.cluster.asking import WorkerInfo, ask
from tracker.batches.cluster.faults import ClusterError, ClusterLost
from tracker.batches.cluster.processes import Processes
from tracker.waiting import Wait, duration

T = TypeVar("T")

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
        self, client: Client, workers: dict[str, WorkerInfo], is_ours: bool, processes: Processes | None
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
        self.workers = self._answer(ask(self.client, lambda: asking.workers(self.client)))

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

    def _end_frozen(self, processes: Processes) -> None:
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
                lambda: asking.on_each(self.client, list(self.workers), ANSWER_SECONDS, tasks.at_work),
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
