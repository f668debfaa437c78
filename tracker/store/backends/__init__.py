"""What differs between the databases: how to connect, how to begin, and what an error means."""

from types import ModuleType

from tracker.store.backends import postgres, sqlite

BY_NAME: dict[str, ModuleType] = {"sqlite": sqlite, "postgresql": postgres}
