"""Arguments that may be given in more than one form."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, Union

from tracker.errors import InputError

if TYPE_CHECKING:
    from tracker.models.user import UserModel

T = TypeVar("T")

Pairs = Mapping[Any, Any] | str | Sequence[str] | None  # a mapping, or texts such as NAME=VALUE
At = Mapping[str, object] | str | Iterable[str] | None  # the condition of use, as the user gave it
# A name, a formula or module:Class; or a subclass of `tracker.Model`, or an instance of one.
AnyModel = Union[str, type["UserModel"], "UserModel"]


def _divided(text: str, columns: Sequence[str] | None) -> tuple[str, str]:
    """A title may hold an = sign. So may a group, and then only the known titles can say where the title ends."""
    if columns is None:
        column, _, value = text.rpartition("=")
        return column.strip(), value.strip()
    titles = {column.lower() for column in columns}
    signs = [place for place, letter in enumerate(text) if letter == "="] or [len(text)]
    place = max((each for each in signs if text[:each].strip().lower() in titles), default=signs[0])
    return text[:place].strip(), text[place + 1 :].strip()


def _items(text: str, columns: Sequence[str] | None) -> list[str]:
    """A title or a group may hold a comma, so one divides only after a value and before a known title."""
    if not columns:
        return [text]
    titles = "|".join(map(re.escape, columns))
    items: list[str] = []
    for piece in re.split(rf",(?=\s*(?:{titles})\s*=)", text, flags=re.IGNORECASE):
        items.append(f"{items.pop()},{piece}" if items and "=" not in items[-1] else piece)
    return items


def by_column(
    option: str,
    what: str,
    given: Mapping[str, T] | str | Iterable[str] | None,
    columns: Sequence[str] | None = None,
) -> dict[str, T | str]:
    """A mapping, or texts such as celsius=10. Where the `columns` are known, also celsius=10,volts=5."""
    items: list[tuple[str, T | str]] = []
    if isinstance(given, Mapping):
        items += [(str(column), value) for column, value in given.items()]
    elif given is not None:
        texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for text in (item for each in texts for item in _items(str(each), columns)):
            column, value = _divided(text, columns)
            if not (column and value):
                raise InputError(f"{option} takes COLUMN={what}, not {text!r}.")
            items.append((column, value))
    titles = [column.strip().lower() for column, _ in items]
    for (column, _), title in zip(items, titles, strict=True):
        if titles.count(title) > 1:
            raise InputError(f"{option} gives {column} twice.")
    return dict(items)


def _assigned(text: str) -> list[str]:
    """A comma ends an item only after its value, since the name of a slope or a group may hold one."""
    items: list[str] = []
    ended = True
    for piece in text.split(","):
        items.append(piece if ended else f"{items.pop()},{piece}")
        name, _, value = items[-1].rpartition("=")
        ended = bool(name.strip()) and "]" not in value and name.count("[") <= name.count("]")
    return items


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """NAME=VALUE pairs, from repeated options or separated by commas."""
    pairs: dict[str, str] = {}
    for item in (item for text in texts or () for item in _assigned(text)):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {item!r}.")
        if name in pairs:
            raise InputError(f"{option} gives {name} twice.")
        pairs[name] = value
    return pairs
