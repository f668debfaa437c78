"""The program of a worker process, and the settings of our own Dask schedulers and workers.

It is started as `python -m tracker.batches.worker ADDRESS NAME`. Slow imports wait until `main` has set Ctrl-C
aside.
"""

import os
import signal
import sys
import threading
from typing import Any

DASK_CONFIG = {
    # Dask starts an HTTP server whether or not there is a dashboard. It gets nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.low-level-log-length": 0,  # else its log of messages keeps a thousand tasks' data alive
    "distributed.admin.large-graph-warning-threshold": "1 TB",
    # Nobody reads these measurements, which take 3% of a core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's timers run on while a laptop sleeps, and then end what is healthy. The watchdog's do not.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.allowed-failures": 1,  # a task that has seen two workers die is suspect
}

# Options of our own schedulers and workers, which listen on loopback only.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
IN_PROCESS: dict[str, Any] = {**_NO_DASHBOARD, "protocol": "inproc://"}
LOOPBACK: dict[str, Any] = {**_NO_DASHBOARD, "protocol": "tcp://", "host": "127.0.0.1"}
WORKER_OPTIONS: dict[str, Any] = {"nthreads": 1, "memory_limit": 0}


def _end_with_parent() -> None:
    os.read(0, 1)  # nothing is ever written, so it returns when the parent is gone
    os._exit(0)


def main(address: str, name: str) -> None:
    """Serve the scheduler at `address` as the worker `name`, until that scheduler or the parent process is gone."""
    # Ctrl-C reaches the whole process group, and the coordinator alone should answer it. So this comes first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import asyncio
    import logging

    import dask
    from distributed import Worker

    from tracker.batches import tasks

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("tornado").setLevel(logging.CRITICAL)
    threading.Thread(target=_end_with_parent, daemon=True).start()

    async def work() -> None:
        worker = await Worker(address, name=name, **LOOPBACK, **WORKER_OPTIONS)
        await worker.finished()
        os._exit(0)

    with dask.config.set(DASK_CONFIG), tasks.one_thread():
        try:
            asyncio.run(work())
        except (OSError, RuntimeError) as error:
            sys.exit(f"A worker process could not start: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
