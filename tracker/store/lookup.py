"""Finding a row by the number or the name that a user gave."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, Select, Table, bindparam, func, select

from tracker.errors import InputError, NotFound
from tracker.limits import LARGEST_ID
from tracker.store.annotations import is_retracted
from tracker.store.schema import batches, dataset_uses, datasets, fits
from tracker.store.values import stamp

MOST_LISTED = 8  # of the things that a name may mean
_NOUNS = {"batches": "batch", "datasets": "dataset", "fits": "fit", "roots": "root", "attempts": "attempt"}

FitRef = int | str  # a number, `last` or `uuid:PREFIX`
DatasetRef = int | str  # a number or a name


def _usable(number: Any) -> int:
    """The number as an id. One that the database cannot hold becomes 0, which no row has."""
    return int(number) if hasattr(number, "__index__") and 0 < number <= LARGEST_ID else 0


def _typed(given: Any) -> Any:
    """Digits as their number, and anything else as it is."""
    return int(given) if isinstance(given, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,40}\s*", given) else given


def _some(items: list[str]) -> str:
    listed = ", ".join(items[:MOST_LISTED])
    return f"{listed}, and more" if len(items) > MOST_LISTED else listed


def _fit_named(connection: Connection, name: str) -> int:
    wanted = name.strip().lower()
    if wanted == "last":
        # By time and not by number, since an import brings old fits.
        launched = select(fits.c.id).join(batches).where(~is_retracted(fits.c.id))
        newest = launched.order_by(batches.c.created_at.desc(), fits.c.id.desc()).limit(1)
        if (last := connection.scalar(newest)) is None:
            raise NotFound("There is no last fit: this database has none that is not retracted.")
        return int(last)
    if not re.fullmatch("uuid:[0-9a-f-]{1,36}", wanted):
        raise InputError(
            f"{name!r} names no fit. Give its number, `last`, or uuid: and the start of its UUID."
        )
    prefix = wanted.removeprefix("uuid:")
    having = select(fits.c.id).where(fits.c.uuid.startswith(prefix)).order_by(fits.c.id)
    found: list[int] = list(connection.scalars(having.limit(MOST_LISTED + 1)))
    if not found:
        raise NotFound(f"No fit's UUID starts with {prefix}.")
    if len(found) > 1:
        raise InputError(
            f"The UUIDs of fits {_some(list(map(str, found)))} start with {prefix}. Give more of it."
        )
    return found[0]


def _loosely(names: list[str]) -> set[str]:
    """The names in lower case, both with and without a file's suffix or the prefix `example:`."""
    folded = {name.casefold() for name in names}
    return folded | {re.sub(r"^example:|\.[a-z]{3,4}$", "", name) for name in folded}


def datasets_called(connection: Connection, given: DatasetRef, parts: bool = False) -> list[int]:
    """The id of the dataset with this number, or the ids of all with this name, newest first.

    Letter case and a file's suffix are ignored only if no name matches exactly. With `parts`, a file's name also
    means its groups, and what --only kept of it.
    """
    if not isinstance(name := _typed(given), str):
        return [require(connection, datasets, name).id]
    u = dataset_uses.c
    names = list(connection.scalars(select(u.name).where(u.dataset_id.is_not(None)).distinct()))
    wholes = {each: [each, re.sub(r" \([^(]*=.*\)$", "", each)] if parts else [each] for each in names}
    exact = [each for each, called in wholes.items() if name in called]
    near = [each for each, called in wholes.items() if name.casefold() in _loosely(called)]
    if not (meant := exact or near):
        hint = "".join(f" Did you mean {each}?" for each in get_close_matches(name[:200], names, n=1))
        raise NotFound(f"There is no dataset named {name!r}.{hint} `tracker datasets` lists them.")
    using = select(u.dataset_id).where(u.name.in_(meant), u.dataset_id.is_not(None)).distinct()
    return list(connection.scalars(using.order_by(u.dataset_id.desc())))


def _dataset_named(connection: Connection, name: str) -> int:
    first, *others = datasets_called(connection, name)
    if not others:
        return first
    shown = select(datasets).where(datasets.c.id.in_([first, *others[:MOST_LISTED]]))
    told = [
        f"{row.id} ({row.units:,} units, stored {stamp(row.created_at)[:10]})"
        for row in connection.execute(shown.order_by(datasets.c.id.desc()))
    ]
    raise InputError(f"Several datasets are named {name!r}: {_some(told)}. Give the number of one.")


@cache
def _by_id(table: Table) -> Select[Any]:
    return select(table).where(table.c.id == bindparam("id"))


def require(connection: Connection, table: Table, given: int | str) -> Row[Any]:
    """The row of a table with this number, or NotFound.

    A fit may also be given as `last` or `uuid:PREFIX`, and a dataset by its name.
    """
    number = _typed(given)
    if isinstance(number, str) and (named := {fits: _fit_named, datasets: _dataset_named}.get(table)):
        number = named(connection, number)
    row = connection.execute(_by_id(table), {"id": _usable(number)}).first()
    if row is None:
        raise NotFound(f"There is no {_NOUNS[table.name]} {number!r}. `tracker {table.name}` lists them.")
    return row


@cache
def _of_fit(table: Table, *order: str) -> Select[Any]:
    return select(table).where(table.c.fit_id == bindparam("fit")).order_by(*(table.c[key] for key in order))


def rows_of_fit(connection: Connection, table: Table, fit_id: int, *order: str) -> Sequence[Row[Any]]:
    """A fit's rows in one table, in the order of these columns."""
    return connection.execute(_of_fit(table, *order), {"fit": fit_id}).all()


def numbered_in_fit(table: Table, fit_id: int, number: int, last: int | None) -> int:
    """Check the number of a root or an attempt against the fit's `last`, and return it or raise NotFound."""
    if not 0 < _usable(number) <= (last or 0):
        has = f"Its {table.name} are numbered 1 to {last}." if last else f"It has no {table.name}."
        raise NotFound(f"Fit {fit_id} has no {_NOUNS[table.name]} {number!r}. {has}")
    return int(number)


def require_in_fit(connection: Connection, table: Table, fit_id: int, number: int) -> Row[Any]:
    """The row of a root or an attempt, by its number within the fit."""
    in_fit = table.c.fit_id == fit_id
    last = connection.scalar(select(func.max(table.c.number)).where(in_fit))
    wanted = table.c.number == numbered_in_fit(table, fit_id, number, last)
    row = connection.execute(select(table).where(in_fit, wanted)).first()
    if row is None:
        raise NotFound(f"Fit {fit_id} has lost its {_NOUNS[table.name]} {number}. Run `tracker db check`.")
    return row
