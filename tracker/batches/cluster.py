"""The Dask cluster: in this process, worker processes, or someone else's. Ours listen on loopback only."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Nanny, Scheduler, SpecCluster, Worker

from tracker import limits
from tracker.batches import remote, worker_setup
from tracker.batches.tasks import one_thread
from tracker.errors import InputError

_SETTINGS = {
    # Dask starts an HTTP server whether or not there is a dashboard. It gets nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.VECLIB_MAXIMUM_THREADS": 1,  # Dask sets the other BLAS limits
    # Dask's own setting has malloc hand back every work array at once, which costs a third of the time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 16 * 2**20,
    "distributed.admin.low-level-log-length": 0,  # else its log of messages keeps a thousand tasks' data alive
    "distributed.admin.large-graph-warning-threshold": "1 TB",
}


def _local(workers: int | None) -> SpecCluster:
    shared: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    shared |= {"protocol": "tcp://", "host": "127.0.0.1"} if workers else {"protocol": "inproc://"}
    quiet = {"silence_logs": logging.CRITICAL, "preload": [worker_setup.__name__]} if workers else {}
    worker = {
        "cls": Nanny if workers else Worker,
        "options": {**shared, **quiet, "nthreads": 1, "memory_limit": 0},
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": {**shared, "port": 0}},
        workers=dict.fromkeys(range(workers or 1), worker),
        silence_logs=logging.CRITICAL,
    )


@dataclass(frozen=True)
class Where:
    workers: int | None = None
    scheduler: str | None = None
    client: Client | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give either workers or a scheduler: a scheduler brings its own workers.")
        if self.workers is not None:
            limits.whole("The number of workers", self.workers, 1, limits.WORKERS)

    @contextmanager
    def connect(self) -> Iterator[Client]:
        with ExitStack() as stack:
            stack.enter_context(one_thread())
            if self.client is None:
                stack.enter_context(dask.config.set(_SETTINGS))
            if self.scheduler is None and self.client is None:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")  # offline
                    cluster = stack.enter_context(_local(self.workers))
                    client = stack.enter_context(Client(cluster, set_as_default=False))
            else:
                client = self.client or stack.enter_context(remote.reach(str(self.scheduler)))
                if not client.nthreads():  # a job queue may not have started any yet
                    warnings.warn("The scheduler has no workers. Waiting for one.", stacklevel=1)
                    client.wait_for_workers(1)
                remote.require_same_software(client)
            yield client
