"""Connections and transactions, alike on SQLite and Postgres."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, QueuePool, Table, create_engine, event
from sqlalchemy.exc import DBAPIError

from tracker.errors import InputError, TrackerError
from tracker.store import address
from tracker.store.values import as_json

BUSY_SECONDS = 120
CONNECT_SECONDS = 5

# Postgres's codes for a lost connection, a deadlock or a server that is stopping or starting.
_PASSING = ("08", "40", "57P")
_FULL = ("disk is full", "disk I/O error", "No space left", "File too large")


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

    engine = create_engine("sqlite://", creator=connect, poolclass=QueuePool, json_serializer=as_json)

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer that waits for its lock at the start cannot deadlock with another.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgres(url: URL) -> Engine:
    settings: dict[str, Any] = {} if "connect_timeout" in url.query else {"connect_timeout": CONNECT_SECONDS}
    if schema := address.schema(url):
        settings["options"] = f"{url.query.get('options', '')} -c search_path={schema}"
    try:
        url = url.difference_update_query(["schema"])
        return create_engine(url, connect_args=settings, pool_pre_ping=True, json_serializer=as_json)
    except ImportError:
        raise InputError(
            'Postgres needs the psycopg driver. In a checkout of root-tracker, run: pip install ".[postgres]"'
        ) from None


@lru_cache(8)
def _engine(url: URL, create: bool) -> Engine:
    """An engine, cached for the statements that it has compiled. Its connections are closed after each use."""
    return _sqlite(url, create) if url.get_backend_name() == "sqlite" else _postgres(url)


class Database:
    """A database that may or may not hold our tables yet; `migrate.open_database` checks that."""

    def __init__(self, target: address.Target, create: bool = False, private: bool = False) -> None:
        self.url = address.resolve(target)
        self.label = address.label(self.url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.path = Path(self.label)  # of a SQLite file
        located = self.url.set(database=str(self.path.absolute())) if self.is_sqlite else self.url
        self.engine = (_engine.__wrapped__ if private else _engine)(located, create and self.is_sqlite)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            raise DatabaseError(self, getattr(error, "orig", error)) from None

    @contextmanager
    def _transaction(self, **options: Any) -> Iterator[Connection]:
        with (
            self._explained(),
            self.engine.connect().execution_options(**options) as connection,
            connection.begin(),
        ):
            yield connection

    def outside_transaction(self, statement: str, *values: str) -> None:
        """Run a statement that no transaction may hold, such as VACUUM or a setting."""
        with self._explained():
            if self.is_sqlite:
                with closing(self.engine.raw_connection()) as link:
                    link.cursor().execute(statement, values)
            else:
                with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                    connection.exec_driver_sql(statement, values or None)

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one state of the database throughout."""
        if self.is_sqlite:
            return self._transaction()
        return self._transaction(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    def writing(self) -> AbstractContextManager[Connection]:
        return self._transaction(writes=True)


class DatabaseError(TrackerError):
    def __init__(self, database: Database, error: BaseException) -> None:
        self.cause = " ".join(str(error).strip().partition("\n")[0].split()).rstrip(".")
        full = any(sign in self.cause for sign in _FULL) or getattr(error, "sqlstate", None) == "53100"
        advice = " The disk seems to be full: free some space." if full else ""
        super().__init__(f"Database {database.label}: {self.cause}.{advice}")
        # Whether trying again later may work. A connection that fails gives no code.
        code = getattr(error, "sqlstate", "") or ("08" if type(error).__name__ == "OperationalError" else "")
        self.passing = not full and (
            "locked" in self.cause if database.is_sqlite else code.startswith(_PASSING)
        )
        self.is_constraint = isinstance(error, database.engine.dialect.loaded_dbapi.IntegrityError)


def inserting(connection: Connection, table: Table) -> Any:
    """An INSERT that can be told what to do on a conflict."""
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)
