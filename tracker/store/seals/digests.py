"""Digests that are the same in any database. Released seals depend on every detail here.

docs/database.md gives the format.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Boolean, Column, Double, Table

from tracker.store.schema import LOCAL, Moment, metadata

Rows = Sequence[Sequence[Any]]  # each with all the columns of its table, in order, and JSON as text

# What a worker makes for a fit, but for the traces.
RESULTS = (
    "starts",
    "attempts",
    "roots",
    "root_params",
    "root_eigenvalues",
    "edges",
    "bounds",
    "tallies",
    "pairings",
)
_UNCOVERED = {"id", "fit_id", "batch_id", "dataset_id", "unsealed", *LOCAL}
_as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def of(*parts: object) -> str:
    return hashlib.sha256(_as_json(parts).encode()).hexdigest()


def moment(when: datetime) -> str:
    return when.astimezone(UTC).isoformat(timespec="microseconds")


def _plainly(column: Column[Any]) -> Callable[[Any], Any] | None:
    if isinstance(column.type, Double):
        return lambda value: value + 0.0  # SQLite keeps no sign on a zero
    if isinstance(column.type, Boolean):
        return lambda value: value + 0  # nor has it true and false
    return moment if isinstance(column.type, Moment) else None


@cache
def _layout(table: Table) -> tuple[Any, list[tuple[str, int, Callable[[Any], Any] | None]]]:
    names = table.c.keys()
    order = itemgetter(*(names.index(column.name) for column in table.primary_key))
    covered = sorted(set(names) - _UNCOVERED)
    return order, [(name, names.index(name), _plainly(table.c[name])) for name in covered]


def by_column(table: Table, rows: Rows) -> dict[str, Sequence[Any]]:
    """The rows as they are digested. A column of NULLs is left out, so that a later schema can add one."""
    order, covered = _layout(table)
    if len(rows) == 1:  # as most are; this is the same, in a third of the time
        (row,) = rows
        return {
            name: [plain(value) if plain else value]
            for name, place, plain in covered
            if (value := row[place]) is not None
        }
    columns, found = list(zip(*sorted(rows, key=order), strict=True)), {}
    for name, place, plain in covered if rows else ():
        values: Sequence[Any] = columns[place]
        if values.count(None) < len(values):
            found[name] = [v if v is None else plain(v) for v in values] if plain else values
    return found


def of_rows(table: Table, rows: Rows) -> str:
    return of(table.name, by_column(table, rows))


def of_results(tables: Mapping[str, Rows]) -> str:
    return of({name: by_column(metadata.tables[name], tables[name]) for name in RESULTS if tables.get(name)})


def of_traces(rows: Iterable[Sequence[Any]]) -> str | None:
    """Of rows in the order of their attempts. None if there are none."""
    digest, some = hashlib.sha256(), False
    for _, attempt, iterates in rows:
        digest.update(b"%d %d " % (attempt, len(iterates)))
        digest.update(iterates)
        some = True
    return digest.hexdigest() if some else None


class Body(NamedTuple):
    """The digests of the bulk of a fit, which the worker that made it can take."""

    results: str
    traces: str | None

    @classmethod
    def of(cls, tables: Mapping[str, Rows]) -> "Body":
        return cls(of_results(tables), of_traces(tables.get("traces", ())))
