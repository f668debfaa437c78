"""Errors whose message is meant for the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class TrackerError(Exception):
    """A failure that the message explains. The command exits with status 1."""


class InputError(TrackerError, ValueError):
    """A file, option, id or database that cannot be used. The command exits with status 2."""


class NotFound(InputError):
    """An id that the database does not hold."""


def pick(what: str, name: str, known: Iterable[str]) -> str:
    """Return the `known` name that `name` means, whatever its letter case, or refuse it as an unknown `what`."""
    names = list(known)
    wanted = str(name).strip().lower()
    for candidate in names:
        if candidate.lower() == wanted:
            return candidate
    near = get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {near[0]}?" if near else ""
    raise InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(names)}.")
