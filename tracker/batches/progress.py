"""How long work tells its caller how far it has come."""

from collections.abc import Callable

# Told what is being counted, how many are done, and how many there are so far.
Progress = Callable[[str, int, int], None]


def silent(what: str, done: int, total: int) -> None:
    """The progress of a caller who asked for none."""
