"""Finding a row by the id that a user gave."""

from typing import Any

from sqlalchemy import Connection, Row, Table, func, select

from tracker.errors import NotFound

LARGEST_ID = 2**31 - 1
_NOUNS = {"batches": "batch", "datasets": "dataset", "fits": "fit", "roots": "root", "attempts": "attempt"}


def _usable(number: Any) -> int:
    """The number as an id. One that the database cannot hold becomes 0, which no row has."""
    return int(number) if hasattr(number, "__index__") and 0 < number <= LARGEST_ID else 0


def require(connection: Connection, table: Table, number: int) -> Row[Any]:
    row = connection.execute(select(table).where(table.c.id == _usable(number))).first()
    if row is None:
        raise NotFound(f"There is no {_NOUNS[table.name]} {number!r}. `tracker {table.name}` lists them.")
    return row


def numbered_in_fit(table: Table, fit_id: int, number: int, last: int | None) -> int:
    """The number of a root or an attempt, of which the fit has those up to `last`."""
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
