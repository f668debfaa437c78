"""Values on their way into the database and out of it."""

import getpass
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

from sqlalchemy import BindParameter, ColumnElement, Integer, bindparam, false

as_json = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
# A list that is given as "ids" when the statement is run. A statement that every fit runs is built only once, with
# parameters such as this, because SQLAlchemy takes longer to build a small statement than SQLite does to answer it.
IDS: BindParameter[Any] = bindparam("ids", expanding=True)
_acting: ContextVar[str | None] = ContextVar("acting", default=None)


def among(column: ColumnElement[int], ids: Iterable[int]) -> ColumnElement[bool]:
    """The condition that a column holds one of these ids.

    The ids are written into the statement, since a database takes only so many parameters.
    """
    listed = sorted(set(ids))
    return column.in_(bindparam(None, listed, type_=Integer, literal_execute=True)) if listed else false()


def in_pages(ids: Iterable[int], size: int = 500) -> Iterator[list[int]]:
    """The ids in lists of at most `size`, each few enough to be the parameters of one statement."""
    rest = iter(ids)
    while page := list(islice(rest, size)):
        yield page


def finite(value: float | None) -> float | None:
    """The value, or None if it is not finite. NaN is NULL in SQLite, wins MAX in Postgres and is not JSON."""
    return value if value is not None and math.isfinite(value) else None


def named(names: Iterable[str], values: Iterable[float]) -> dict[str, float | None]:
    """The values by name, with None for any that is not finite."""
    return {name: finite(value) for name, value in zip(names, values, strict=True)}


def storable(text: str) -> str:
    """Text that both databases take: no NUL, and no undecodable byte of a file name."""
    return text.encode("utf-8", "replace").decode().replace("\0", "\ufffd")


def now() -> datetime:
    """The present moment, in UTC."""
    return datetime.now(UTC)


def now_after(last: datetime | None) -> datetime:
    """Now, but later than `last` even if this machine's clock is behind."""
    return now() if last is None else max(now(), last + timedelta(microseconds=1))


def stamp(moment: datetime) -> str:
    """A moment as it is shown in records: in ISO 8601, to the second."""
    return moment.isoformat(timespec="seconds")


@contextmanager
def acting_as(name: str) -> Iterator[None]:
    """Within this context, and in this thread or task alone, what is stored is signed with this name."""
    before = _acting.set(name)
    try:
        yield
    finally:
        _acting.reset(before)


def user() -> str:
    """Who signs what is stored: the name given to `acting_as`, or else $TRACKER_USER, or else the login name."""
    try:
        return storable(_acting.get() or os.environ.get("TRACKER_USER") or getpass.getuser())
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
