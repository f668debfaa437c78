"""A request's queries: they end when the request does."""

import sqlite3
from functools import cache
from typing import Any

from sqlalchemy import Connection, Engine, event

from tracker import stopping

STEPS = 100_000  # of SQLite's virtual machine between two looks at the signal: some milliseconds


def _before_statement(connection: Connection, *_: Any) -> None:
    stopping.check()
    link = connection.connection.dbapi_connection
    if isinstance(link, sqlite3.Connection):
        link.set_progress_handler(stopping.wanted, STEPS)


@cache
def heed_stops() -> None:
    """On every engine, since the store makes its own."""
    event.listen(Engine, "before_cursor_execute", _before_statement)
