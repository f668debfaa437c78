"""Connections and transactions, alike on SQLite and Postgres."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine, event
from sqlalchemy.exc import DBAPIError

from tracker.errors import InputError, TrackerError
from tracker.store import address

BUSY_SECONDS = 120
CONNECT_SECONDS = 5

_strict_json = partial(json.dumps, allow_nan=False, separators=(",", ":"))


def _sqlite(url: URL, create: bool) -> Engine:
    # "rw" and not "ro" for readers too: after a crash, the first to open the file must roll its journal back.
    # The journal is SQLite's default, since WAL is unsafe on network file systems.
    uri = f"{Path(str(url.database)).absolute().as_uri()}?mode={'rwc' if create else 'rw'}"

    def connect() -> sqlite3.Connection:
        link = sqlite3.connect(
            uri, uri=True, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        link.execute("PRAGMA foreign_keys = ON")
        return link

    engine = create_engine("sqlite://", creator=connect, poolclass=QueuePool, json_serializer=_strict_json)

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer that waits for its lock at the start cannot deadlock with another.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgres(url: URL) -> Engine:
    settings: dict[str, Any] = {} if "connect_timeout" in url.query else {"connect_timeout": CONNECT_SECONDS}
    try:
        return create_engine(url, connect_args=settings, pool_pre_ping=True, json_serializer=_strict_json)
    except ImportError:
        raise InputError(
            'Postgres needs the psycopg driver. In a checkout of root-tracker, run: pip install ".[postgres]"'
        ) from None


class Database:
    """A database that may or may not hold our tables yet; `migrate.open_database` checks that."""

    def __init__(self, target: address.Target, create: bool = False) -> None:
        self.url = address.resolve(target)
        self.label = address.label(self.url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite(self.url, create) if self.is_sqlite else _postgres(self.url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @contextmanager
    def _transaction(self, **options: Any) -> Iterator[Connection]:
        try:
            with self.engine.connect().execution_options(**options) as connection, connection.begin():
                yield connection
        except DBAPIError as error:
            cause = (
                " ".join(str(error.orig).strip().splitlines()[0].split()) if str(error.orig) else "it failed"
            )
            raise DatabaseError(self.label, cause.rstrip(".")) from None

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one state of the database throughout."""
        if self.is_sqlite:
            return self._transaction()
        return self._transaction(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    def writing(self) -> AbstractContextManager[Connection]:
        return self._transaction(writes=True)


class DatabaseError(TrackerError):
    def __init__(self, label: str, cause: str) -> None:
        super().__init__(f"Database {label}: {cause}.")
        self.cause = cause
