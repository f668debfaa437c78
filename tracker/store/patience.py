"""How long one transaction waits for a lock, or for a server that says nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOCK_SECONDS = 120.0

# The seconds given to `at_most`. Without a bound, a silent server is waited for indefinitely and the user is told,
# since a VACUUM can rightly be silent for an hour.
bound: ContextVar[float | None] = ContextVar("bound", default=None)


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Within this context, give up on a lock after so many seconds, and on a silent server after twice that."""
    token = bound.set(seconds)
    try:
        yield
    finally:
        bound.reset(token)


def for_lock() -> float:
    """The seconds for which a transaction may now wait for a lock."""
    return bound.get() or LOCK_SECONDS
