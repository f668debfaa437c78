"""Writing datasets: each distinct content once."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, exists, select

from tracker.arrays import Floats
from tracker.data.observations import COVARIATE, Observations, named_in
from tracker.store.database import inserting
from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.records.datasets import Census
from tracker.store.schema import datasets, observations
from tracker.store.values import as_json, now
from tracker.store.writing import bulk

ROWS_AT_ONCE = 20_000


def census_of(data: Observations) -> Census:
    """The columns of `datasets` that sum up these observations. They depend only on what the hash covers."""
    left_truncated, right_truncated = (
        0 if end is None else int(data.count[np.isfinite(end)].sum())
        for end in (data.entry, data.truncated_at)
    )
    return {
        "units": data.units,
        "exact": data.census["exact"],
        "right_censored": data.census["right"],
        "left_censored": data.census["left"],
        "interval_censored": data.census["interval"],
        "left_truncated": left_truncated,
        "right_truncated": right_truncated,
        "causes": list(named_in(() if data.cause is None else data.cause)) or None,
        "covariates": [name for name in data.covariates if name != COVARIATE] or None,
    }


def _numbers(column: Floats) -> list[float | None]:
    """With None for an open end."""
    numbers: list[float | None] = column.tolist()
    for place in np.flatnonzero(~np.isfinite(column)).tolist():
        numbers[place] = None
    return numbers


def _columns(dataset_id: int, data: Observations) -> Iterator[bulk.Columns]:
    """The columns of `observations` that these data fill, some thousands of rows at a time."""
    if any(end is not None and np.isinf(end).all() for end in (data.entry, data.truncated_at)):
        # It would be read back as no column, and so with another hash.
        raise ValueError("A column of windows that are all open must be None, as Observations.of makes it.")
    named = dict(data.covariates)
    is_numeric = data.covariate is not None and data.covariate.dtype.kind == "f"
    numeric = {
        "covariate": named.pop(COVARIATE) if is_numeric else None,
        "entry": data.entry,
        "truncated_at": data.truncated_at,
    }
    for first in range(0, len(data), ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        lower, upper, count = data.lower[part], data.upper[part], data.count[part]
        bounds = _numbers(lower)
        columns: dict[str, list[Any] | range | int] = {
            "dataset_id": dataset_id,
            "number": range(1, len(data) + 1)[part],
            "lower": bounds,
            "upper": bounds if (lower == upper).all() else _numbers(upper),
            "count": 1 if (count == 1).all() else count.tolist(),
            **{name: _numbers(column[part]) for name, column in numeric.items() if column is not None},
        }
        if data.cause is not None:
            columns["cause"] = data.cause[part].tolist()
        if named:
            by_row = zip(*(column[part].tolist() for column in named.values()), strict=True)
            columns["covariates"] = [as_json(dict(zip(named, values, strict=True))) for values in by_row]
        yield columns


def rows_of(dataset_id: int, data: Observations) -> Iterator[tuple[Any, ...]]:
    """The rows of `observations` that hold these data."""
    for part in _columns(dataset_id, data):
        empty = [None] * ROWS_AT_ONCE
        yield from bulk.rows_of({column.name: part.get(column.name, empty) for column in observations.c})


@prepared
def _stored() -> Statement:
    filled = exists().where(observations.c.dataset_id == datasets.c.id).label("filled")
    return select(datasets.c.hash, datasets.c.id, filled).where(datasets.c.hash.in_(IDS))


@prepared
def _new(dialect: str) -> Statement:
    new: Statement = inserting(dialect, datasets).on_conflict_do_nothing().inline()
    return new


def save(connection: Connection, many: Sequence[Observations]) -> list[int]:
    """Store those of these datasets that are new, and return the id of each."""
    if not many:
        return []
    by_hash, moment = {data.hash: data for data in many}, now()
    ids = {row.hash: row.id for row in _stored().rows(connection, ids=by_hash)}
    if new := [key for key in by_hash if key not in ids]:
        heads = ({"hash": key, "created_at": moment, **census_of(by_hash[key])} for key in new)
        _new(connection.dialect.name).run_each(connection, heads)
        # Those that are filled already, another coordinator has stored in the meantime.
        made = sorted(_stored().rows(connection, ids=new), key=lambda row: row.id)
        parts = (part for row in made if not row.filled for part in _columns(row.id, by_hash[row.hash]))
        bulk.insert_columns(connection, observations, parts)
        ids |= {row.hash: row.id for row in made}
    return [ids[data.hash] for data in many]
