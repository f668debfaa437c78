"""Ending a computation from another thread. Long loops call `check`, which does nothing unless one is watched."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_signal: ContextVar[Event | None] = ContextVar("stop", default=None)


class Stopped(BaseException):
    """Not an `Exception`, so that code which gets by without one part of an answer does not catch it."""


@contextmanager
def when(signal: Event) -> Iterator[None]:
    """Within this, `check` raises once the signal is set."""
    token = _signal.set(signal)
    try:
        yield
    finally:
        _signal.reset(token)


def is_watched() -> bool:
    """Whether there is a signal that could end the present computation."""
    return _signal.get() is not None


def wanted() -> bool:
    """Whether the present computation is to end."""
    signal = _signal.get()
    return signal is not None and signal.is_set()


def check() -> None:
    """Raise `Stopped` if the present computation is to end."""
    if wanted():
        raise Stopped
