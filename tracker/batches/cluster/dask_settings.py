"""How our own schedulers and workers are set up. They listen on loopback only."""

from typing import Any

CONFIG = {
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

_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
IN_PROCESS: dict[str, Any] = {**_NO_DASHBOARD, "protocol": "inproc://"}
LOOPBACK: dict[str, Any] = {**_NO_DASHBOARD, "protocol": "tcp://", "host": "127.0.0.1"}
WORKER: dict[str, Any] = {"nthreads": 1, "memory_limit": 0}
