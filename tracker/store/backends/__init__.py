"""What differs between the databases: how to connect, how to begin a transaction, and what an error means.

The modules `sqlite` and `postgres` offer the same functions, and the same constant `WRITERS`.
"""

from types import ModuleType

from sqlalchemy import Connection

from tracker.store.backends import postgres, sqlite

BY_NAME: dict[str, ModuleType] = {"sqlite": sqlite, "postgresql": postgres}


def of(connection: Connection) -> ModuleType:
    """The backend module of this connection's database."""
    return BY_NAME[connection.dialect.name]
