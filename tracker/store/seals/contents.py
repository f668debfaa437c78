"""Reading back what seals cover, exactly as it is stored."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Row,
    Table,
    Text,
    cast,
    select,
    type_coerce,
)
from sqlalchemy.types import NullType

from tracker.store import schema
from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, fits, metadata, tags
from tracker.store.seals import digests

RECORDS = {
    "test": (schema.tests, "created_at"),
    "decision": (schema.decisions, "decided_at"),
    "annotation": (schema.annotations, "made_at"),
}
NEVER_RAN = "It was retracted before it ran."  # such a fit's error. Seals depend on these words
_TRACES_AT_ONCE = 200


def raw_columns(table: Table) -> list[ColumnElement[Any]]:
    """With JSON as its text, and truth values as the database has them."""

    def raw(column: Column[Any]) -> ColumnElement[Any]:
        if isinstance(column.type, JSON):
            return cast(column, Text)
        return type_coerce(column, NullType()) if isinstance(column.type, Boolean) else column

    return [raw(column) for column in table.c]


@prepared
def _query(table: Table, key: str) -> Statement:
    return select(*raw_columns(table)).where(table.c[key].in_(IDS))


def rows_by(connection: Connection, table: Table, key: str, ids: Collection[int]) -> list[Row[Any]]:
    return _query(table, key).rows(connection, ids=ids)


@prepared
def _fits_with_data() -> Statement:
    about = (datasets.c.hash, datasets.c.created_at, fits.c.batch_id.label("batch"))
    # The data of a tombstone may go, and those of a fit that never ran may come, with the other fits that use them.
    has_data = (fits.c.state != "removed") & fits.c.error.is_distinct_from(NEVER_RAN)
    its_data = (datasets.c.id == dataset_uses.c.dataset_id) & has_data
    joined = fits.join(dataset_uses, OF_USE).outerjoin(datasets, its_data)
    return (
        select(*raw_columns(fits), *raw_columns(dataset_uses), *about)
        .select_from(joined)
        .where(fits.c.id.in_(IDS))
    )


class Head(NamedTuple):
    """A fit's own row, with its batch, its tags and its data."""

    digest: str
    data_stored: str
    batch_id: int


def _batch(connection: Connection, batch_id: int) -> list[str]:
    return [
        digests.of_rows(table, rows_by(connection, table, key, [batch_id]))
        for table, key in ((batches, "id"), (tags, "batch_id"))
    ]


def heads(connection: Connection, fit_ids: Collection[int]) -> dict[int, Head]:
    rows: Sequence[Sequence[Any]] = _fits_with_data().rows(connection, ids=fit_ids)
    of_batch = {number: _batch(connection, number) for number in {row[-1] for row in rows}}
    found = {}
    for *columns, data, stored, batch_id in rows:
        fit, use = columns[: len(fits.c)], columns[len(fits.c) :]
        parts = digests.by_column(fits, [fit]), digests.by_column(dataset_uses, [use])
        found[fit[0]] = Head(
            digests.of(*parts, data, of_batch[batch_id]), digests.moment(stored) if stored else "", batch_id
        )
    return found


def body(connection: Connection, fit_id: int) -> digests.Body:
    tables = {
        name: rows_by(connection, metadata.tables[name], "fit_id", [fit_id]) for name in digests.RESULTS
    }
    traces = schema.traces
    in_order = select(traces).where(traces.c.fit_id == fit_id).order_by(traces.c.attempt)
    with connection.execute(in_order.execution_options(yield_per=_TRACES_AT_ONCE)) as rows:
        return digests.Body(digests.of_results(tables), digests.of_traces(rows))


class Record(NamedTuple):
    """A test, a decision or an annotation."""

    made: datetime
    uuid: str
    kind: str
    id: int
    digest: str


def records(connection: Connection, fit_ids: Collection[int]) -> dict[int, list[Record]]:
    """By fit, oldest first."""
    found: dict[int, list[Record]] = defaultdict(list)
    for kind, (table, made) in RECORDS.items():
        for row in rows_by(connection, table, "fit_id", fit_ids):
            record = Record(getattr(row, made), row.uuid, kind, row.id, digests.of_rows(table, [row]))
            found[row.fit_id].append(record)
    for each in found.values():
        each.sort()
    return found


def prunings(connection: Connection, batch_id: int) -> dict[str, int]:
    """The ids of a batch's prunings by their digests, oldest first."""
    rows = sorted(rows_by(connection, schema.prunings, "batch_id", [batch_id]), key=lambda row: row.id)
    return {digests.of_rows(schema.prunings, [row]): row.id for row in rows}
