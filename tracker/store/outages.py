"""Transactions that outlast an outage of the database."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

from sqlalchemy import Connection

from tracker.store import patience
from tracker.store.database import DatabaseError
from tracker.waiting import Wait, spelled

T = TypeVar("T")

OUTAGE_SECONDS = 300.0
TRY_SECONDS = 30.0


def patiently(
    transaction: Callable[[], AbstractContextManager[Connection]], action: Callable[[Connection], T]
) -> T:
    """Repeat an action while the database is away. It may have taken effect, so it must bear repeating."""
    wait, pause = Wait(), 0.1
    while True:
        try:
            with patience.at_most(TRY_SECONDS), transaction() as connection:
                return action(connection)
        except DatabaseError as error:
            if not error.passing or wait.seconds > OUTAGE_SECONDS:
                raise
            wait.tell(f"trying again, for up to {spelled(OUTAGE_SECONDS)}. {error}")
        time.sleep(pause)
        pause = min(2 * pause, 2)
