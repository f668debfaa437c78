"""Where work runs: in this process, in worker processes, or on someone else's cluster."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Literal, Self

import dask
from dask.system import CPU_COUNT
from distributed import Client, Scheduler, SpecCluster, Worker

from tracker import limits
from tracker.batches import dask_settings, remote
from tracker.batches.pool import Pool
from tracker.batches.processes import Processes
from tracker.batches.tasks import interrupt, one_thread
from tracker.batches.watchdog import Watchdog
from tracker.errors import InputError
from tracker.waiting import Wait

SLOW_START_SECONDS = 30.0

Workers = int | Literal["auto"] | None  # "auto" is none, until a batch turns out to be long


def _scheduler(in_process: bool) -> SpecCluster:
    where = dask_settings.IN_PROCESS if in_process else dask_settings.LOOPBACK
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": {**where, "port": 0}},
        workers={0: {"cls": Worker, "options": where | dask_settings.WORKER}} if in_process else {},
        silence_logs=logging.CRITICAL,
    )


def _abandon_work(cluster: SpecCluster) -> None:
    """Else closing waits half a minute for a fit that hangs, which would then go on in its thread."""
    for worker in cluster.workers.values():
        if worker.state.executing_count:
            cluster.sync(worker.close, executor_wait=False)
            for thread in list(worker.active_threads):
                interrupt(thread)


def _ours(stack: ExitStack, workers: int) -> Watchdog:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")  # offline
        cluster = stack.enter_context(_scheduler(in_process=not workers))
        stack.callback(_abandon_work, cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
    if not workers:
        return Watchdog(client, cluster.scheduler_info["workers"], True, None)
    processes = stack.enter_context(closing(Processes(cluster.scheduler_address, workers)))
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
        client.close(timeout=remote.CONNECT_SECONDS)


@dataclass(frozen=True)
class Where:
    workers: Workers = None
    scheduler: str | None = None
    client: Client | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give either workers or a scheduler: a scheduler brings its own workers.")
        if self.workers not in (None, "auto"):
            limits.whole("The number of workers", self.workers, 0, limits.WORKERS)

    @property
    def may_grow(self) -> bool:
        return self.workers == "auto" and CPU_COUNT > 1

    def in_processes(self, fits: int = limits.WORKERS) -> Self:
        """The same, but with a worker process for each core where the choice was left to us."""
        if self.workers == 0:
            raise InputError("Only a worker process can be stopped at a time limit. Leave out --workers 0.")
        left_to_us = self.workers in (None, "auto") and self.scheduler is None and self.client is None
        return type(self)(min(CPU_COUNT, fits)) if left_to_us else self

    @contextmanager
    def connect(self) -> Iterator[Pool]:
        with ExitStack() as stack:
            stack.enter_context(one_thread())
            client = self.client
            if client is None:
                stack.enter_context(dask.config.set(dask_settings.CONFIG))
            if self.scheduler is not None:
                stack.callback(_close, client := remote.reach(str(self.scheduler)))
            if client is None:
                watchdog = _ours(stack, 0 if self.workers == "auto" else self.workers or 0)
            else:
                watchdog = Watchdog(client, remote.checked_workers(client), False, None)
            yield stack.enter_context(closing(Pool(watchdog)))
