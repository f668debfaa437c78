"""Opening a database: checking the revision of its schema, and creating or upgrading it with Alembic."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, column, func, inspect, select, table
from sqlalchemy.schema import CreateSchema

from tracker.errors import InputError
from tracker.store import address, backends
from tracker.store.address import Target
from tracker.store.database import CannotOpen, Database, DatabaseError
from tracker.store.prepared import Statement, prepared
from tracker.store.schema import REVISIONS, VERSION_TABLE, metadata

if TYPE_CHECKING:
    from alembic.config import Config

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


@prepared
def _version() -> Statement:
    return select(table(VERSION_TABLE, column("version_num")))


def revision(connection: Connection) -> str | None:
    if not backends.of(connection).has_table(connection, VERSION_TABLE):
        return None
    found = _version().first(connection)
    return str(found.version_num) if found else None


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


def upgrade(database: Database) -> None:
    from alembic import command

    with migrating(database) as connection:
        if revision(connection) is None and (
            taken := set(inspect(connection).get_table_names()) & set(metadata.tables)
        ):
            raise InputError(
                f"{database.label} already has tables named {', '.join(sorted(taken))}, "
                "which root-tracker did not make. Use a database of its own."
            )
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def current(database: Database, create: bool) -> str | None:
    """The revision of a database that this program can use, if need be after an upgrade."""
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
    """A database at the current revision. With `create`, an empty one is set up."""
    with Database(target, create) as database:
        found = current(database, create)
        if found is None and create:
            upgrade(database)
        elif found is None:
            raise InputError(
                f"{database.label} holds no root-tracker tables. Run `tracker fit` to make them."
            )
        elif found != REVISIONS[-1]:
            raise InputError(f"{database.label} has an older schema ({found}). Run `tracker db upgrade`.")
        yield database
