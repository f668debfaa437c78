"""A request's queries: they wait only briefly for the database, and end when the request does."""

import sqlite3
from functools import cache
from typing import Any

from fastapi import Request
from sqlalchemy import Engine, event

from tracker import stopping
from tracker.errors import InputError
from tracker.store import patience

LOCK_SECONDS = 2.0  # and twice that for a silent server
QUERY_SECONDS = 120.0  # of silence from a server that has begun the transaction
STEPS = 100_000  # of SQLite's virtual machine between two looks at the signal: some milliseconds


def require_text(request: Request) -> None:
    """Postgres would fail on a NUL, which would pass for an outage."""
    for name, value in (*request.path_params.items(), *request.query_params.multi_items()):
        if "\0" in value:
            raise InputError(f"{name} holds a NUL character. Send text.")


def _execute(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """Whether it ran the statement; if not, the caller does. A prepared statement has no context."""
    stopping.check()
    if isinstance(cursor, sqlite3.Cursor):
        cursor.connection.set_progress_handler(stopping.wanted, STEPS)
        return False
    if context and context.is_text:  # such as the settings that begin a transaction
        return False
    # Postgres is silent while it works, so a long query on a large batch would be taken for an outage.
    with patience.at_most(QUERY_SECONDS / 2):
        cursor.execute(statement, parameters)
    return True


@cache
def watch() -> None:
    """On every engine of this process, since the store makes its own."""
    event.listen(Engine, "do_execute", _execute)
