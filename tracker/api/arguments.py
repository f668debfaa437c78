"""Arguments that may be given in more than one form."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from tracker.errors import InputError
from tracker.store.values import many

T = TypeVar("T")


def by_column(
    option: str, what: str, given: Mapping[str, T] | str | Iterable[str] | None
) -> dict[str, T | str]:
    """A mapping, or texts such as celsius=10. Commas do not divide them, since a title or a group may hold one."""
    if given is None or isinstance(given, Mapping):
        return {str(column): value for column, value in (given or {}).items()}
    pairs: dict[str, T | str] = {}
    for text in many(given):
        column, _, value = (part.strip() for part in str(text).partition("="))
        if not (column and value):
            raise InputError(f"{option} takes COLUMN={what}, not {text!r}.")
        if column in pairs:
            raise InputError(f"{option} gives {column} twice.")
        pairs[column] = value
    return pairs
