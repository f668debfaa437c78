"""Transactions that outlast an outage of the database."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar
from uuid import uuid4

from sqlalchemy import Connection

from tracker.store import backends, patience
from tracker.store.database import DatabaseError
from tracker.waiting import Wait, duration

T = TypeVar("T")

OUTAGE_SECONDS = 300.0
TRY_SECONDS = 30.0


def patiently(
    transaction: Callable[[], AbstractContextManager[Connection]],
    action: Callable[[Connection], T],
    name: str | None = None,
) -> T:
    """Repeat an action while the database is away. It may have taken effect, so it must bear repeating.

    The server knows the transaction by its `name`.
    """
    wait, pause, name, is_repeat = Wait(), 0.1, name or uuid4().hex, False
    while True:
        try:
            with patience.at_most(TRY_SECONDS), transaction() as connection:
                backend = backends.of(connection)
                if is_repeat:  # the server may not know that the last try was cut off, and keep its locks
                    backend.evict(connection, name)
                backend.sign(connection, name)
                return action(connection)
        except DatabaseError as error:
            if not error.passing or wait.seconds > OUTAGE_SECONDS:
                raise
            wait.tell(f"trying again, for up to {duration(OUTAGE_SECONDS)}. {error}")
        time.sleep(pause)
        pause, is_repeat = min(2 * pause, 2), True
