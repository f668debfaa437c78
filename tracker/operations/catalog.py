"""Every operation, and the one way in which a front end calls any of them."""

from collections.abc import Mapping
from typing import Any

from tracker.operations import auditing, drawing, fitting, history, inference, running, upkeep
from tracker.operations.declaration import OPERATIONS as OPERATIONS
from tracker.operations.declaration import Operation

# These are in the order of the help and the manual.
MODULES = (fitting, running, history, inference, auditing, drawing, upkeep)


def in_order() -> list[Operation]:
    """Return every operation, in the order of help and the manual."""
    places = {module.__name__: place for place, module in enumerate(MODULES)}
    return sorted(
        OPERATIONS.values(), key=lambda operation: places.get(operation.function.__module__, len(places))
    )


def call(operation: Operation, db: Any, arguments: Mapping[str, Any]) -> Any:
    """Run an operation on a database. Its `arguments` are by name, even those that Python takes by position."""
    if not operation.is_query:
        return operation.function(db=db, **arguments)
    method = getattr(history.History(db), operation.function.__name__)
    variadic = [name for name, each in operation.arguments.items() if each.variadic]
    by_name = {name: value for name, value in arguments.items() if name not in variadic}
    return method(*(value for name in variadic for value in arguments[name]), **by_name)


def public(name: str) -> object:
    """Return the function or the class that `tracker` offers under this name."""
    if name == "History":
        return history.History
    return next(each.function for each in OPERATIONS.values() if each.function.__qualname__ == name)
