"""The Postgres backend.

Nothing is left to the server's defaults, or to a session, which PgBouncer does not keep.
"""

import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, text

from tracker.errors import InputError
from tracker.store import address, patience
from tracker.store.values import as_json

# Connections over which a coordinator may write. Checking foreign keys keeps a process of the server busy for
# about three times as long as it takes to send the rows.
WRITERS = 4

# The URL may change these. With them, the system notices a dead network within half a minute.
_CONNECTING = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
}
_EXACT = {"DateStyle": "ISO", "TimeZone": "UTC", "extra_float_digits": "3"}

_PASSING = (
    "08",  # the connection was lost; PgBouncer gives this to all its errors
    "40",  # a deadlock, or a conflict with another transaction
    "25P03",  # the session was ended for idling in a transaction,
    "25P04",  # or for being too long in one
    "53200",  # out of memory
    "53300",  # too many connections
    "55P03",  # a lock was not to be had
    "57014",  # the statement was cancelled
    "57P01",  # the server is stopping,
    "57P02",  # has crashed,
    "57P03",  # or is starting
    "57P05",  # the session was ended for idling
)
# A failure to connect has no code. These are the refusals that waiting does not mend.
_REFUSED = re.compile(
    r"authentication failed|no password supplied|(database|role) \S+ does not exist|no such (database|user)"
    r"|pg_hba\.conf|not permitted to log in|permission denied for|unsupported startup parameter|invalid "
    r"(connection option|\S+ value|value for)|certificate|server does not support SSL"
)


def engine(url: URL, create: bool) -> Engine:
    """An engine for this server. `create` is ignored, since the database itself must exist already."""
    try:
        from tracker.store.backends import postgres_link
    except ImportError:
        raise InputError(
            'Postgres needs the psycopg driver. In a checkout of root-tracker, run: pip install ".[postgres]"'
        ) from None
    address.schema(url)  # a wrong name is refused before anything is tried
    made = create_engine(
        url.difference_update_query(["schema"]),
        pool_pre_ping=True,
        max_overflow=-1,
        use_native_hstore=False,
        json_serializer=as_json,
    )

    @event.listens_for(made, "do_connect")
    def connect(dialect: Any, record: Any, arguments: Sequence[str], settings: dict[str, Any]) -> Any:
        return postgres_link.connect(address.label(url), *arguments, **(_CONNECTING | settings))

    return made


def options(writes: bool) -> dict[str, object]:
    """The execution options of a transaction. A reader sees one snapshot throughout, and a writer locks rows."""
    if writes:
        return {"isolation_level": "READ COMMITTED"}
    return {"isolation_level": "REPEATABLE READ", "postgresql_readonly": True}


def begin(url: URL, connection: Connection, writes: bool) -> None:
    """Give the transaction its own settings: exact dates and floats, its timeouts and its schema."""
    settings = _EXACT | {"lock_timeout": f"{1000 * patience.for_lock():.0f}"}
    settings["jit"] = "off"  # compiling a long filter takes seconds, and running it does not
    if writes and (bound := patience.bound.get()):  # so the server frees the locks of a client that is frozen
        settings["idle_in_transaction_session_timeout"] = f"{1000 * bound:.0f}"
    if schema := address.schema(url):
        settings["search_path"] = schema
    calls = ", ".join(f"set_config('{name}', :{name}, true)" for name in settings)
    connection.execute(text(f"SELECT {calls}"), settings)


def let_writers_in(connection: Connection) -> None:
    """Do nothing, since a reader never holds up a writer."""


def outside_transaction(url: URL, connection: Connection, statement: str, values: Sequence[str]) -> None:
    """Run a statement in autocommit mode."""
    connection.execution_options(isolation_level="AUTOCOMMIT").exec_driver_sql(
        statement, tuple(values) or None
    )


def has_table(connection: Connection, name: str) -> bool:
    """Whether the transaction's schema has a table of this name."""
    return inspect(connection).has_table(name)


def clock(connection: Connection) -> float:
    """The server's time, in seconds since 1970."""
    return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())


def _code(error: BaseException) -> str:
    return getattr(error, "sqlstate", None) or ""


def is_passing(error: BaseException) -> bool:
    """Whether waiting may mend this error, as it may a lost connection, a deadlock or a restart."""
    if code := _code(error):
        return code.startswith(_PASSING)
    lost = any(kind.__name__ == "OperationalError" for kind in type(error).__mro__)
    return lost and not _REFUSED.search(str(error))


def is_full(error: BaseException) -> bool:
    """Whether this error says that a disk is full."""
    return _code(error) == "53100" or "No space left" in str(error)


def is_damage(error: BaseException) -> bool:
    """Whether this error says that a table or an index is corrupt."""
    return _code(error) in ("XX001", "XX002")


def is_demoted(error: BaseException) -> bool:
    """Whether this error says that the server takes no writes, as after a failover."""
    return _code(error) == "25006"


def sign(connection: Connection, name: str) -> None:
    """Give this transaction a name by which `evict` can find it."""
    connection.execute(
        text("SELECT set_config('application_name', :name, true)"), {"name": f"root-tracker {name}"}
    )


def evict(connection: Connection, name: str) -> None:
    """End any other transaction of this name, whose client is taken to be frozen or cut off.

    No timeout of the server's ends a transaction in the middle of a COPY.
    """
    its_own = "application_name = :name AND usename = current_user AND datname = current_database()"
    ending = (
        f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {its_own} AND pid <> pg_backend_pid()"
    )
    connection.execute(text(ending), {"name": f"root-tracker {name}"})
