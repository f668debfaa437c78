"""The digests of what a seal covers, which are the same in any database.

Released seals depend on every detail here. docs/database.md gives the format.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Double,
    Row,
    Select,
    Table,
    Text,
    cast,
    select,
    type_coerce,
)
from sqlalchemy.types import NullType

from tracker.store import schema
from tracker.store.schema import LOCAL, OF_USE, Moment, batches, dataset_uses, datasets, fits, metadata, tags
from tracker.store.values import IDS

RawRows = Sequence[Sequence[Any]]  # each with all the columns of its table, in order, and JSON as text

# The tables that a worker fills for a fit, apart from the traces.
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
    """The SHA-256 digest of these values as a JSON list, in hexadecimal."""
    return hashlib.sha256(_as_json(parts).encode()).hexdigest()


def moment(when: datetime) -> str:
    """A time as it is digested: in UTC, to the microsecond."""
    return when.astimezone(UTC).isoformat(timespec="microseconds")


def _plainly(column: Column[Any]) -> Callable[[Any], Any] | None:
    """The function that makes a column's values the same in both databases, or None if they are already."""
    if isinstance(column.type, Double):
        return lambda value: value + 0.0  # SQLite keeps no sign on a zero
    if isinstance(column.type, Boolean):
        return lambda value: value + 0  # nor has it true and false
    return moment if isinstance(column.type, Moment) else None


@cache
def _layout(table: Table) -> tuple[Any, list[tuple[str, int, Callable[[Any], Any] | None]]]:
    """The key by which a table's rows are sorted, and each covered column's name, place and conversion."""
    names = table.c.keys()
    order = itemgetter(*(names.index(column.name) for column in table.primary_key))
    covered = sorted(set(names) - _UNCOVERED)
    return order, [(name, names.index(name), _plainly(table.c[name])) for name in covered]


def _by_column(table: Table, rows: RawRows) -> dict[str, Sequence[Any]]:
    """The rows as they are digested: sorted by their primary key, as a list for each covered column.

    A column of NULLs is left out, so that a later schema can add one.
    """
    order, covered = _layout(table)
    if len(rows) == 1:  # the commonest case, for which this gives the same in a third of the time
        (row,) = rows
        return {
            name: [plain(value) if plain else value]
            for name, place, plain in covered
            if (value := row[place]) is not None
        }
    if not rows:
        return {}
    columns, found = list(zip(*sorted(rows, key=order), strict=True)), {}
    for name, place, plain in covered:
        values: Sequence[Any] = columns[place]
        if values.count(None) < len(values):
            found[name] = [v if v is None else plain(v) for v in values] if plain else values
    return found


def _of_rows(table: Table, rows: RawRows) -> str:
    return of(table.name, _by_column(table, rows))


def _of_results(tables: Mapping[str, RawRows]) -> str:
    return of({name: _by_column(metadata.tables[name], tables[name]) for name in RESULTS if tables.get(name)})


def _of_traces(rows: Iterable[Sequence[Any]]) -> str | None:
    """The digest of rows of `traces`, given in the order of their attempts, or None if there are none."""
    digest, some = hashlib.sha256(), False
    for _, attempt, iterates in rows:
        digest.update(b"%d %d " % (attempt, len(iterates)))
        digest.update(iterates)
        some = True
    return digest.hexdigest() if some else None


class Body(NamedTuple):
    """The digests of a fit's results and of its traces. They are the dear ones, and the fit's worker takes them."""

    results: str
    traces: str | None

    @classmethod
    def of(cls, tables: Mapping[str, RawRows]) -> "Body":
        """The digests of these rows, which are given by the name of their table."""
        return cls(_of_results(tables), _of_traces(tables.get("traces", ())))


# Reading back what seals cover, exactly as it is stored.


RECORDS = {  # for each kind of record: its table, and its column for the time when it was made
    "test": (schema.tests, "created_at"),
    "decision": (schema.decisions, "decided_at"),
    "annotation": (schema.annotations, "made_at"),
}
NEVER_RAN = "It was retracted before it ran."  # such a fit's error. Seals depend on these words
_TRACES_AT_ONCE = 200


def raw_columns(table: Table) -> list[ColumnElement[Any]]:
    """A table's columns, to be selected with JSON as its text and truth values as the database has them."""

    def raw(column: Column[Any]) -> ColumnElement[Any]:
        if isinstance(column.type, JSON):
            return cast(column, Text)
        return type_coerce(column, NullType()) if isinstance(column.type, Boolean) else column

    return [raw(column) for column in table.c]


@cache
def _select_raw(table: Table, key: str) -> Select[Any]:
    return select(*raw_columns(table)).where(table.c[key].in_(IDS))


def rows_by(connection: Connection, table: Table, key: str, ids: Collection[int]) -> Sequence[Row[Any]]:
    """The raw rows of a table in which the column `key` holds one of these ids."""
    return connection.execute(_select_raw(table, key), {"ids": list(ids)}).all()


@cache
def _fits_with_data() -> Select[Any]:
    about = (datasets.c.hash, datasets.c.created_at, fits.c.batch_id.label("batch"))
    # No data are sealed for a tombstone or a fit that never ran: their dataset may go or come with other fits.
    has_data = (fits.c.state != "removed") & fits.c.error.is_distinct_from(NEVER_RAN)
    its_data = (datasets.c.id == dataset_uses.c.dataset_id) & has_data
    joined = fits.join(dataset_uses, OF_USE).outerjoin(datasets, its_data)
    return (
        select(*raw_columns(fits), *raw_columns(dataset_uses), *about)
        .select_from(joined)
        .where(fits.c.id.in_(IDS))
    )


class Head(NamedTuple):
    """The digest of a fit's own row with its batch, its tags and its data, and the time when the data were stored."""

    digest: str
    data_stored: str
    batch_id: int


def _batch(connection: Connection, batch_id: int) -> list[str]:
    return [
        _of_rows(table, rows_by(connection, table, key, [batch_id]))
        for table, key in ((batches, "id"), (tags, "batch_id"))
    ]


def heads(connection: Connection, fit_ids: Collection[int]) -> dict[int, Head]:
    """The head of each of these fits as it is stored now, by fit."""
    rows: Sequence[Sequence[Any]] = connection.execute(_fits_with_data(), {"ids": list(fit_ids)}).all()
    of_batch = {number: _batch(connection, number) for number in {row[-1] for row in rows}}
    found = {}
    for *columns, data, stored, batch_id in rows:
        fit, use = columns[: len(fits.c)], columns[len(fits.c) :]
        parts = _by_column(fits, [fit]), _by_column(dataset_uses, [use])
        found[fit[0]] = Head(of(*parts, data, of_batch[batch_id]), moment(stored) if stored else "", batch_id)
    return found


def body(connection: Connection, fit_id: int) -> Body:
    """The digests of a fit's results and traces as they are stored now."""
    tables = {name: rows_by(connection, metadata.tables[name], "fit_id", [fit_id]) for name in RESULTS}
    traces = schema.traces
    in_order = select(traces).where(traces.c.fit_id == fit_id).order_by(traces.c.attempt)
    with connection.execute(in_order.execution_options(yield_per=_TRACES_AT_ONCE)) as rows:
        return Body(_of_results(tables), _of_traces(rows))


class SealedRecord(NamedTuple):
    """A test, a decision or an annotation, with its digest. Records sort by the time when they were made."""

    made: datetime
    uuid: str
    kind: str
    id: int
    digest: str


def sealed_records(connection: Connection, fit_ids: Collection[int]) -> dict[int, list[SealedRecord]]:
    """The tests, decisions and annotations of these fits as they are stored now, by fit and oldest first."""
    found: dict[int, list[SealedRecord]] = defaultdict(list)
    for kind, (table, made) in RECORDS.items():
        for row in rows_by(connection, table, "fit_id", fit_ids):
            record = SealedRecord(getattr(row, made), row.uuid, kind, row.id, _of_rows(table, [row]))
            found[row.fit_id].append(record)
    for each in found.values():
        each.sort()
    return found


def pruning_ids(connection: Connection, batch_id: int) -> dict[str, int]:
    """The ids of a batch's prunings by their digests, oldest first."""
    rows = sorted(rows_by(connection, schema.prunings, "batch_id", [batch_id]), key=lambda row: row.id)
    return {_of_rows(schema.prunings, [row]): row.id for row in rows}
