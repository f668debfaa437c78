"""The SQLite backend. Transactions are begun by hand, so that each takes its locks at once."""

import sqlite3
import time
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine

from tracker.errors import InputError
from tracker.store import patience
from tracker.store.values import as_json
from tracker.waiting import Wait

OLDEST = (3, 35)  # the first version that has RETURNING, which writing needs
WRITERS = 1  # connections over which a coordinator may write at once
TRY_SECONDS = 1.0  # SQLite's own wait is deaf to Ctrl-C, so it is short and repeated
PAUSE_SECONDS = 0.15  # a waiting writer holds off new readers, who get their turn between its tries


def uri(path: PurePath, create: bool) -> str:
    """The URI of a file.

    It has no authority, since SQLite refuses one: a Windows share is file:////server/share.
    """
    text = quote(path.as_posix().encode(errors="surrogateescape"), safe="/:")
    # "rw" and not "ro" for readers too: after a crash, the first to open the file must roll its journal back.
    return f"file://{'' if text.startswith('/') else '/'}{text}?mode={'rwc' if create else 'rw'}"


def engine(url: URL, create: bool) -> Engine:
    """An engine for this file. Connecting makes a missing file only if `create` is true."""

    # The journal is SQLite's default, since WAL is unsafe on network file systems.
    def connect() -> sqlite3.Connection:
        link = sqlite3.connect(
            uri(Path(str(url.database)), create),
            uri=True,
            timeout=TRY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        link.execute("PRAGMA foreign_keys = ON")
        return link

    return create_engine(
        "sqlite://", creator=connect, poolclass=QueuePool, max_overflow=-1, json_serializer=as_json
    )


def options(writes: bool) -> dict[str, object]:
    """The execution options of a transaction. SQLite needs none."""
    return {}


def _lock(link: sqlite3.Connection, writes: bool) -> None:
    if writes:
        link.execute("BEGIN EXCLUSIVE")
    else:
        link.execute("BEGIN")
        link.execute("PRAGMA schema_version").fetchall()  # the first read takes the lock


def _when_free(url: URL, link: sqlite3.Connection, action: Callable[[], object]) -> None:
    """Do an action, and repeat it while another program has the file locked, until patience runs out."""
    wait = Wait()
    while True:
        try:
            action()
            return
        except sqlite3.OperationalError as error:
            link.rollback()
            if not is_passing(error) or wait.seconds >= patience.for_lock():
                raise
        wait.tell(f"waiting for {url.database}, which another program has locked.")
        time.sleep(PAUSE_SECONDS)


def begin(url: URL, connection: Connection, writes: bool) -> None:
    """Take at once every lock that the transaction will need, so that it neither waits later nor deadlocks."""
    if writes and sqlite3.sqlite_version_info < OLDEST:
        raise InputError(
            f"Writing to {url.database} needs SQLite {OLDEST[0]}.{OLDEST[1]} or later, and this Python has "
            f"{sqlite3.sqlite_version}. Use a Python with a newer SQLite, or a Postgres database."
        )
    link: Any = connection.connection.driver_connection
    connection.info["url"] = url
    _when_free(url, link, lambda: _lock(link, writes))


def let_writers_in(connection: Connection) -> None:
    """Give up a reader's lock, and take it again after any writer that waits. The reader then sees what was written."""
    link: Any = connection.connection.driver_connection
    link.rollback()
    begin(connection.info["url"], connection, writes=False)


def outside_transaction(url: URL, connection: Connection, statement: str, values: Sequence[str]) -> None:
    """Run a statement without a transaction, as soon as the file is not locked."""
    link: Any = connection.connection.driver_connection
    _when_free(url, link, lambda: link.execute(statement, values))


def has_table(connection: Connection, name: str) -> bool:
    """Whether the database has a table of this name."""
    link: Any = connection.connection.driver_connection
    return bool(link.execute(f"PRAGMA main.table_info({name})").fetchall())


def clock(connection: Connection) -> float:
    """This machine's time in seconds since 1970, since a file has no clock of its own."""
    return time.time()


def _code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_passing(error: BaseException) -> bool:
    """Whether waiting may mend this error, which is so if the file is locked."""
    return _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def is_full(error: BaseException) -> bool:
    """Whether this error may mean that the disk is full."""
    return _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def is_damage(error: BaseException) -> bool:
    """Whether this error says that the file is corrupt."""
    return _code(error) == sqlite3.SQLITE_CORRUPT


def is_demoted(error: BaseException) -> bool:
    """Always false, since only a server can fail over."""
    return False


def sign(connection: Connection, name: str) -> None:
    """Do nothing, since no transaction can be evicted from SQLite."""


def evict(connection: Connection, name: str) -> None:
    """Do nothing, since only the process that holds SQLite's lock can give it up."""
