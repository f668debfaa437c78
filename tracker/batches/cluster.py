"""The Dask cluster: in this process for small jobs, or worker processes. Both listen on loopback only."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, Nanny, Scheduler, SpecCluster, Worker
from threadpoolctl import threadpool_limits

_SETTINGS = {
    # Dask starts an HTTP server whether or not there is a dashboard. It gets nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.VECLIB_MAXIMUM_THREADS": 1,  # Dask sets the other BLAS limits
    "distributed.admin.large-graph-warning-threshold": "1 TB",
}


def _local(workers: int | None) -> SpecCluster:
    shared: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    shared |= {"protocol": "tcp://", "host": "127.0.0.1"} if workers else {"protocol": "inproc://"}
    quiet = {"silence_logs": logging.CRITICAL} if workers else {}
    worker = {
        "cls": Nanny if workers else Worker,
        "options": {**shared, **quiet, "nthreads": 1, "memory_limit": 0},
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": {**shared, "port": 0}},
        workers=dict.fromkeys(range(workers or 1), worker),
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connect(workers: int | None) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(threadpool_limits(1))  # the number of BLAS threads changes the last bits
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")  # a laptop offline
            cluster = stack.enter_context(_local(workers))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client
