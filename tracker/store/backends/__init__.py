"""What differs between the databases: how to connect, how to begin, and what an error means."""

from types import ModuleType

from sqlalchemy import Connection

from tracker.store.backends import postgres, sqlite

BY_NAME: dict[str, ModuleType] = {"sqlite": sqlite, "postgresql": postgres}


def of(connection: Connection) -> ModuleType:
    return BY_NAME[connection.dialect.name]
