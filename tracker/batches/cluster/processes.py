"""Our own worker processes, kept at their number.

Dask's nannies would do it by timers that a sleep upsets, and would run the user's script again in each.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import psutil

from tracker.batches.cluster.faults import ClusterError
from tracker.waiting import Wait, duration, log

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


class Processes:
    def __init__(self, address: str, size: int) -> None:
        self.address, self.size = address, size
        self._children: dict[str, _Child] = {}
        self._names = (f"worker-{number}" for number in count(1))
        self._failed_starts, self._lock = 0, threading.RLock()

    def _start(self) -> None:
        name = next(self._names)
        path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)  # where the user's models are
        command = [sys.executable, "-P", "-m", "tracker.batches.cluster.worker", self.address, name]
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
