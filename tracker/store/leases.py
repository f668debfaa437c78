"""The lease on a running batch. It keeps a second coordinator out, and tells running from interrupted."""

import os
import socket
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, Row, select, update

from tracker.errors import TrackerError
from tracker.store.schema import batches

SECONDS = 30.0

_CLOCKS = {
    "sqlite": "SELECT (julianday('now') - 2440587.5) * 86400",
    "postgresql": "SELECT extract(epoch FROM clock_timestamp())",
}


def clock(connection: Connection) -> float:
    """The database's time, since the machines that share it may disagree."""
    return float(connection.exec_driver_sql(_CLOCKS[connection.dialect.name]).scalar_one())


def _machine() -> str:
    """A name under which process numbers mean the same. Containers can share a host name, but not this."""
    try:
        return f"{socket.gethostname()}/{os.stat('/proc/self/ns/pid').st_ino}"  # noqa: PTH116
    except OSError:
        return socket.gethostname()


def _started(pid: int) -> str | None:
    """When a live process began, which tells it from an earlier one with its number."""
    import psutil  # only a live lease needs it

    try:
        process = psutil.Process(pid)
        return (
            None
            if process.status() == psutil.STATUS_ZOMBIE
            else f"{process.create_time() - psutil.boot_time():.0f}"
        )
    except psutil.Error:
        return None


def new_holder() -> str:
    return f"{uuid4().hex} {os.getpid()} {_started(os.getpid())} {_machine()}"


def is_here(batch: Row[Any]) -> bool:
    return bool(batch.lease_holder.split(" ", 3)[-1] == _machine())


def is_held(batch: Row[Any], now: float) -> bool:
    """Whether the lease has a live holder. One on another machine counts as live until its lease runs out."""
    if batch.lease_holder is None or batch.lease_expires < now:
        return False
    _, pid, started, _ = batch.lease_holder.split(" ", 3)
    found = _started(int(pid)) if is_here(batch) else started
    return found is not None and abs(float(found) - float(started)) <= 2


def take(connection: Connection, batch_id: int, holder: str, finished: int) -> Row[Any] | None:
    """Take the lease, or return the batch as its live holder has it."""
    batch = connection.execute(
        select(batches).where(batches.c.id == batch_id).with_for_update(key_share=True)
    ).one()
    now = clock(connection)
    if batch.lease_holder != holder and is_held(batch, now):
        return batch
    lease = {
        "lease_holder": holder,
        "lease_expires": now + SECONDS,
        "lease_taken": now,
        "finished_before": finished,
    }
    connection.execute(update(batches).where(batches.c.id == batch_id).values(lease))
    return None


def renew(connection: Connection, batch_id: int, holder: str) -> None:
    ours = update(batches).where(batches.c.id == batch_id, batches.c.lease_holder == holder)
    if not connection.execute(ours.values(lease_expires=clock(connection) + SECONDS)).rowcount:
        raise TrackerError(f"Another process took over batch {batch_id} while this one was silent.")


def release(connection: Connection, batch_id: int, holder: str) -> None:
    ours = update(batches).where(batches.c.id == batch_id, batches.c.lease_holder == holder)
    connection.execute(ours.values(lease_holder=None, lease_expires=None))
