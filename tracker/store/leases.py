"""The lease on a running batch. It keeps a second coordinator out, and tells running from interrupted.

A coordinator takes the lease under a holder's text that identifies its process, renews it several times before it
runs out, and releases it at the end.
"""

import os
import socket
from typing import Any, Literal, TypedDict
from uuid import uuid4

from sqlalchemy import Connection, Row, Select, bindparam, case, exists, select, update

from tracker.errors import InputError, TrackerError
from tracker.store import backends
from tracker.store.schema import batches, fits

SECONDS = 30.0  # for which a lease holds unless it is renewed
BEATS = 6  # renewals in that time
SKEW_SECONDS = 600.0  # by which the machines that share a SQLite file may disagree about the time

# A silent holder may well be alive: suspended, kept from writing, or on a clock that is behind ours.
Standing = Literal["free", "renewed", "silent"]

HAS_PENDING = exists().where(fits.c.batch_id == batches.c.id, fits.c.state == "pending")


class Taken(TrackerError):
    """The lease is held by another process."""


class Activity(TypedDict):
    """What a coordinator was doing when it last renewed its lease."""

    fits: list[int]  # in flight
    waiting_for: str | None  # None unless the batch is stalled


def clock(connection: Connection) -> float:
    """The database's time in seconds since 1970, since the machines that share a server may disagree."""
    return float(backends.of(connection).clock(connection))


def _machine() -> str:
    """A name for this machine, under which process ids are unique.

    Containers can share a host name, but not this.
    """
    try:
        return f"{socket.gethostname()}/{os.stat('/proc/self/ns/pid').st_ino}"  # noqa: PTH116
    except OSError:
        return socket.gethostname()


def _started(pid: int) -> str | None:
    """The seconds after boot at which a process began, or None if it is dead. This detects a reused process id."""
    import psutil  # only a live lease needs it

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return f"{process.create_time() - psutil.boot_time():.0f}"
    except psutil.Error:
        return None


def new_holder() -> str:
    """The text under which this process holds one lease: a random name, its id, its start and its machine."""
    return f"{uuid4().hex} {os.getpid()} {_started(os.getpid())} {_machine()}"


def is_here(batch: Row[Any]) -> bool:
    """Whether the batch's lease is held by a process on this machine."""
    return bool(batch.lease_holder.split(" ", 3)[-1] == _machine())


def standing(connection: Connection, batch: Row[Any]) -> Standing:
    """Whether a batch's lease is free, renewed in time, or overdue although its holder may be alive (silent).

    A holder on this machine is looked for among the processes. A holder elsewhere is judged by the clock.
    """
    if batch.lease_holder is None:
        return "free"
    overdue = clock(connection) - batch.lease_expires
    if is_here(batch):
        _, pid, started, _ = batch.lease_holder.split(" ", 3)
        found = _started(int(pid))
        may_live = found is not None and abs(float(found) - float(started)) <= 2
    else:
        may_live = overdue <= (SKEW_SECONDS if connection.dialect.name == "sqlite" else 0)
    if not may_live:
        return "free"
    return "silent" if overdue > 0 else "renewed"


_IS_THE_BATCH = batches.c.id == bindparam("batch")
_LOCK: Select[Any] = (
    select(batches.c.lease_holder, batches.c.lease_expires)
    .where(_IS_THE_BATCH)
    .with_for_update(key_share=True)
)
_UPDATE = update(batches).where(_IS_THE_BATCH)
_UPDATE_IF_HELD = _UPDATE.where(batches.c.lease_holder == bindparam("holder"))
_RENEW = _UPDATE_IF_HELD.returning(batches.c.cancelled_by)
_RELEASE = _UPDATE_IF_HELD.values(
    lease_holder=None, lease_expires=None, lease_taken=case((HAS_PENDING, batches.c.lease_taken))
)


def hold_idle(connection: Connection, batch_id: int, remedy: str) -> None:
    """Refuse a batch that is running, and keep it from starting until the transaction ends."""
    if standing(connection, connection.execute(_LOCK, {"batch": batch_id}).one()) != "free":
        raise InputError(f"Batch {batch_id} is running. {remedy}")


def name_of(holder: str) -> str:
    """The name with which a holder signs its transactions."""
    return holder.split()[0]


def take(connection: Connection, seen: Row[Any], holder: str, finished: int) -> bool:
    """Take a batch's lease unless it has changed since the row was `seen`, and say whether the holder now has it.

    Any transaction of the previous holder is ended first. `finished` is the number of fits that have finished so
    far, from which the batch's rate is counted.
    """
    if seen.lease_holder:
        backends.of(connection).evict(connection, name_of(seen.lease_holder))
    found = connection.execute(_LOCK, {"batch": seen.id}).one()
    if (found.lease_holder, found.lease_expires) != (seen.lease_holder, seen.lease_expires):
        return bool(found.lease_holder == holder)
    now = clock(connection)
    lease = {
        "lease_holder": holder,
        "lease_expires": now + SECONDS,
        "lease_taken": now,
        "lease_activity": None,
        "finished_before": finished,
    }
    connection.execute(_UPDATE, {"batch": seen.id, **lease})
    return True


def _taken(batch_id: int) -> Taken:
    return Taken(f"Another process took over batch {batch_id} while this one was silent.")


def require_held(connection: Connection, batch_id: int, holder: str) -> None:
    """Raise Taken unless the lease is this holder's.

    No lock is needed, since whoever takes the lease afterwards ends the transactions that bear the holder's name.
    """
    if connection.scalar(select(batches.c.lease_holder).where(batches.c.id == batch_id)) != holder:
        raise _taken(batch_id)


def renew(connection: Connection, batch_id: int, holder: str, activity: Activity) -> str | None:
    """Extend the holder's lease, or raise Taken if it is lost.

    Return who has cancelled the batch, if anyone has.
    """
    lease = {"lease_expires": clock(connection) + SECONDS, "lease_activity": activity}
    batch = connection.execute(_RENEW, {"batch": batch_id, "holder": holder, **lease}).one_or_none()
    if batch is None:
        raise _taken(batch_id)
    cancelled_by: str | None = batch.cancelled_by
    return cancelled_by


def release(connection: Connection, batch_id: int, holder: str) -> None:
    """Give up the lease, if this holder still has it.

    `lease_taken` stays only as the mark of work left undone, so that agents leave alone fits that are added later.
    """
    connection.execute(_RELEASE, {"batch": batch_id, "holder": holder})
