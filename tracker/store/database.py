"""Opening a database, and transactions that behave alike on SQLite and Postgres.

    with open_database("tracker.db") as database, database.reading() as connection:
        fit = fits.show(connection, "last")

`open_database` checks the revision of the schema, and has Alembic set up an empty database. `patiently` repeats a
transaction through an outage.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar
from uuid import uuid4

from sqlalchemy import URL, Connection, Engine, Table, column, func, inspect, select, table
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import CreateSchema

from tracker.errors import InputError, TrackerError
from tracker.store import address, backends, patience
from tracker.store.address import Target
from tracker.store.schema import REVISIONS, VERSION_TABLE, VIEWS, metadata
from tracker.waiting import Wait, duration

if TYPE_CHECKING:
    from alembic.config import Config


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
    """A database that may or may not hold our tables yet. `open_database` checks that it does.

    With `create`, a missing SQLite file is made on connecting. A `private` database shares its engine with no
    other, so that settings on its connections reach nobody else. Leaving the context closes the connections.
    """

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
        """A connection whose driver's errors are raised as DatabaseError."""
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
        """A transaction that is committed if its block ends without an error, and else undone."""
        return self._transaction(writes=True)


class DatabaseError(TrackerError):
    """An error of the database or its driver, in one line.

    `original` is the driver's exception and `cause` the first line of its message. `passing` says whether trying
    again later may work, `is_full` whether the disk seems to be full, `is_damage` whether the database is corrupt,
    and `is_constraint` whether a row broke a constraint.
    """

    FORM = "Database {label}: {cause}."

    def __init__(self, database: Database, error: BaseException) -> None:
        self.original, backend = error, database.backend
        self.cause = " ".join(str(error).strip().partition("\n")[0].split()).rstrip(".")
        self.is_full: bool = backend.is_full(error)
        advice = " The disk seems to be full: free some space." if self.is_full else ""
        super().__init__(self.FORM.format(label=database.label, cause=self.cause) + advice)
        # A read-only server is taken for a failover only if the database has accepted our writes before.
        self.passing: bool = backend.is_passing(error) or (backend.is_demoted(error) and database.has_written)
        self.is_damage: bool = backend.is_damage(error)
        self.is_constraint = isinstance(error, database.engine.dialect.loaded_dbapi.IntegrityError)


class CannotOpen(DatabaseError, InputError):
    """An error in the first reading of a database, which counts as bad input."""

    FORM = "Cannot open the database {label}: {cause}."


def inserting(dialect: str, table: Table) -> Any:
    """An INSERT in this dialect, which can be told what to do on a conflict."""
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


# Transactions that outlast an outage of the database.


T = TypeVar("T")

OUTAGE_SECONDS = 300.0
TRY_SECONDS = 30.0


def patiently(
    transaction: Callable[[], AbstractContextManager[Connection]],
    action: Callable[[Connection], T],
    name: str | None = None,
) -> T:
    """Do an action in a transaction, repeat both while the database is away, and return the action's result.

    `transaction` is a database's `reading` or `writing`. A try that seemed to fail may have been committed, so the
    action must be safe to repeat. The server knows the transaction by its `name`. The error is raised if waiting
    cannot mend it, or once the outage has lasted OUTAGE_SECONDS.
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


# The revision of the schema.


_SCHEMA_LOCK = int.from_bytes(b"tracker")


def alembic_config() -> "Config":
    """Alembic's configuration. It holds no URL, whose % signs Alembic's parser would take for its own."""
    from alembic.config import Config

    package = Path(__file__).parents[1]
    folder = package / "_migrations"  # where a wheel carries them
    config = Config()
    location = folder if folder.is_dir() else package.parent / "migrations"
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


_REVISION = select(table(VERSION_TABLE, column("version_num")))


def revision(connection: Connection) -> str | None:
    """The revision of the database's schema, or None if it has none of our tables."""
    if not backends.of(connection).has_table(connection, VERSION_TABLE):
        return None
    found: str | None = connection.scalar(_REVISION)
    return found


@contextmanager
def migrating(database: Database) -> Iterator[Connection]:
    """One transaction that excludes every other migration of this database."""
    target = database.path if database.is_sqlite else database.url.render_as_string(hide_password=False)
    database.engine.dispose()  # a role may be allowed only one connection
    with Database(target, create=True, private=True) as own:
        if own.is_sqlite:  # rebuilding a table must not disturb the rows that refer to it
            own.outside_transaction("PRAGMA foreign_keys = OFF")
        with own.writing() as connection:
            if not own.is_sqlite:
                connection.execute(select(func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
                # Asking first spares a role that owns its schema the right to create one.
                if (name := address.schema(own.url)) and not inspect(connection).has_schema(name):
                    connection.execute(CreateSchema(name))
            yield connection


_ALEMBIC = threading.Lock()  # it keeps the migration in hand in global variables


def upgrade_schema(database: Database) -> None:
    """Bring the schema to the newest revision, in one transaction. An empty database gets all the tables."""
    from alembic import command

    with migrating(database) as connection:
        there = {*inspect(connection).get_table_names(), *inspect(connection).get_view_names()}
        if revision(connection) is None and (taken := there & {*metadata.tables, *VIEWS}):
            raise InputError(
                f"{database.label} already has tables named {', '.join(sorted(taken))}, "
                "which root-tracker did not make. Use a database of its own."
            )
        config = alembic_config()
        config.attributes["connection"] = connection
        with _ALEMBIC:
            command.upgrade(config, "head")


def usable_revision(database: Database, create: bool) -> str | None:
    """The revision of the database's schema, or None if it has none of our tables.

    InputError is raised if the database cannot be opened, or is newer than this program. A missing SQLite file is
    accepted only with `create`.
    """
    if database.is_sqlite:
        path = database.path
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --db the path of a file.")
        if create and not path.parent.is_dir():
            raise InputError(f"Cannot create {path}: there is no folder {path.parent}.")
        if not create and not path.exists():
            raise InputError(f"There is no database at {path}. Run `tracker fit` to make one, or give --db.")
    try:
        with database.reading() as connection:
            found = revision(connection)
    except DatabaseError as error:
        raise CannotOpen(database, error.original) from None
    if found is not None and found not in REVISIONS:
        raise InputError(
            f"{database.label} was written by a newer root-tracker (schema {found}; this one knows up to "
            f"{REVISIONS[-1]}). Upgrade the program. The database has not been changed."
        )
    return found


@contextmanager
def open_database(target: Target, create: bool = False) -> Iterator[Database]:
    """Open a database whose schema is at the newest revision, or raise InputError with the remedy.

    With `create`, an empty or missing database is set up first. An older one is never upgraded unasked.
    """
    with Database(target, create) as database:
        found = usable_revision(database, create)
        if found is None and create:
            upgrade_schema(database)
        elif found is None:
            raise InputError(
                f"{database.label} holds no root-tracker tables. Run `tracker fit` to make them."
            )
        elif found != REVISIONS[-1]:
            raise InputError(f"{database.label} has an older schema ({found}). Run `tracker db upgrade`.")
        yield database
