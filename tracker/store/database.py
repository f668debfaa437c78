"""Connections and transactions, alike on SQLite and Postgres."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, Table
from sqlalchemy.exc import DBAPIError

from tracker.errors import InputError, TrackerError
from tracker.store import address, backends


@lru_cache(8)
def _engine(url: URL, create: bool) -> Engine:
    """An engine, cached for the statements that it has compiled. Its connections are closed after each use."""
    engine: Engine = backends.BY_NAME[url.get_backend_name()].engine(url, create)
    return engine


def _interruption(error: BaseException | None) -> BaseException | None:
    """The Ctrl-C or the exit during whose handling this error arose, if any."""
    while isinstance(error, Exception):
        error = error.__context__
    return error if isinstance(error, KeyboardInterrupt | SystemExit) else None


class Database:
    """A database that may or may not hold our tables yet; `migrate.open_database` checks that."""

    def __init__(self, target: address.Target, create: bool = False, private: bool = False) -> None:
        self.url = address.resolve(target)
        self.label = address.label(self.url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.backend = backends.BY_NAME[self.url.get_backend_name()]
        self.path = Path(self.label)  # of a SQLite file
        located = self.url.set(database=str(self.path.absolute())) if self.is_sqlite else self.url
        self.engine = (_engine.__wrapped__ if private else _engine)(located, create and self.is_sqlite)
        self.has_written = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        handling = _interruption(sys.exception())  # as when a lease is given back after Ctrl-C
        try:
            with self.engine.connect() as connection:
                yield connection
        except Exception as error:
            # Ctrl-C can leave the driver in mid-call, and then its cleaning up fails too.
            if (stop := _interruption(error)) and stop is not handling:
                raise stop from None
            if not isinstance(error, DBAPIError | self.engine.dialect.loaded_dbapi.Error):
                raise
            cause = getattr(error, "orig", error)
            if self.backend.is_demoted(cause):  # a new connection may reach the new primary
                self.engine.dispose()
            raise DatabaseError(self, cause) from None

    @contextmanager
    def _transaction(self, writes: bool) -> Iterator[Connection]:
        with self._connection() as connection:
            try:
                connection.execution_options(**self.backend.options(writes)).begin()
                self.backend.begin(self.url, connection, writes)
                yield connection
                connection.commit()
            except BaseException as error:
                # After either, a rollback could only fail, and hide the cause.
                if _interruption(error) or isinstance(error, self.engine.dialect.loaded_dbapi.Error):
                    connection.invalidate()
                raise
        self.has_written |= writes

    def outside_transaction(self, statement: str, *values: str) -> None:
        """Run a statement that no transaction may hold, such as VACUUM or a setting."""
        with self._connection() as connection:
            self.backend.outside_transaction(self.url, connection, statement, values)

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one state of the database throughout."""
        return self._transaction(writes=False)

    def writing(self) -> AbstractContextManager[Connection]:
        return self._transaction(writes=True)


class DatabaseError(TrackerError):
    FORM = "Database {label}: {cause}."

    def __init__(self, database: Database, error: BaseException) -> None:
        self.original, backend = error, database.backend
        self.cause = " ".join(str(error).strip().partition("\n")[0].split()).rstrip(".")
        advice = " The disk seems to be full: free some space." if backend.is_full(error) else ""
        super().__init__(self.FORM.format(label=database.label, cause=self.cause) + advice)
        # Whether trying again later may work. A server that never took our writes is no failover.
        self.passing: bool = backend.is_passing(error) or (backend.is_demoted(error) and database.has_written)
        self.is_damage: bool = backend.is_damage(error)
        self.is_constraint = isinstance(error, database.engine.dialect.loaded_dbapi.IntegrityError)


class CannotOpen(DatabaseError, InputError):
    FORM = "Cannot open the database {label}: {cause}."


def inserting(dialect: str, table: Table) -> Any:
    """An INSERT that can be told what to do on a conflict."""
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
