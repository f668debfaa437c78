"""Starting a Dask cluster of our own, or joining someone else's."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import dask
from distributed import Client, Scheduler, SpecCluster, Worker

from tracker.batches.cluster import dask_settings, remote
from tracker.batches.cluster.pool import Pool
from tracker.batches.cluster.processes import Processes
from tracker.batches.cluster.watchdog import Watchdog
from tracker.batches.tasks import interrupt, one_thread
from tracker.waiting import Wait

SLOW_START_SECONDS = 30.0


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


@contextmanager
def connect(workers: int, scheduler: str | None, client: Client | None) -> Iterator[Pool]:
    """The user's client or scheduler; or else our own, with so many worker processes, or with a thread here."""
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        if client is None:
            stack.enter_context(dask.config.set(dask_settings.CONFIG))
        if scheduler is not None:
            stack.callback(_close, client := remote.reach(str(scheduler)))
        if client is None:
            watchdog = _ours(stack, workers)
        else:
            watchdog = Watchdog(client, remote.checked_workers(client), False, None)
        yield stack.enter_context(closing(Pool(watchdog)))
