"""How long one transaction waits for a lock, or for a server that says nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOCK_SECONDS = 120.0

# Outside `at_most`, a silent server is waited for, with a word: an honest VACUUM can be silent for an hour.
bound: ContextVar[float | None] = ContextVar("bound", default=None)


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Give up on a lock after so long, and on a silent server after twice that."""
    token = bound.set(seconds)
    try:
        yield
    finally:
        bound.reset(token)


def for_lock() -> float:
    return bound.get() or LOCK_SECONDS
