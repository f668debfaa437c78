"""Storing a dataset's observations, and reading them back. Unlike most queries, these need NumPy.

Each distinct content is stored once, under its hash, however many batches use it.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Insert, Select, bindparam, exists, func, or_, select

from tracker.arrays import Floats
from tracker.data.observations import COVARIATE, Observations, named_in
from tracker.reading.dataset import Dataset
from tracker.store import bulk
from tracker.store.database import inserting
from tracker.store.datasets import listing
from tracker.store.lookup import DatasetRef, require
from tracker.store.records import Census, DatasetDetail
from tracker.store.schema import dataset_uses, datasets, observations
from tracker.store.values import IDS, as_json, now

ROWS_AT_ONCE = 20_000


def census_of(data: Observations) -> Census:
    """The columns of `datasets` that sum up these observations. They depend only on what the hash covers."""
    units = data.per_unit
    entry, truncated_at = units.window
    entered_late = np.isfinite(entry)
    if data.unit is not None:  # every row of start-stop data has an entry, which is 0 for a new unit
        entered_late &= entry != 0
    return {
        "units": units.units,
        "exact": units.census["exact"],
        "right_censored": units.census["right"],
        "left_censored": units.census["left"],
        "interval_censored": units.census["interval"],
        "left_truncated": int(units.count[entered_late].sum()),
        "right_truncated": int(units.count[np.isfinite(truncated_at)].sum()),
        "causes": list(named_in(() if data.cause is None else data.cause)) or None,
        "covariates": [name for name in data.covariates if name != COVARIATE] or None,
    }


def _numbers(column: Floats) -> list[float | None]:
    """A column as a list, with None for an open end."""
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
        if data.unit is not None:
            columns["unit"] = data.unit[part].tolist()
        if named:
            by_row = zip(*(column[part].tolist() for column in named.values()), strict=True)
            columns["covariates"] = [as_json(dict(zip(named, values, strict=True))) for values in by_row]
        yield columns


def rows_of(dataset_id: int, data: Observations) -> Iterator[tuple[Any, ...]]:
    """The rows of `observations` that hold these data."""
    for part in _columns(dataset_id, data):
        empty = [None] * ROWS_AT_ONCE
        yield from bulk.rows_of({column.name: part.get(column.name, empty) for column in observations.c})


_IS_FILLED = exists().where(observations.c.dataset_id == datasets.c.id).label("filled")
_BY_HASH = select(datasets.c.hash, datasets.c.id, _IS_FILLED).where(datasets.c.hash.in_(IDS))


@cache
def _insert_if_new(dialect: str) -> Insert:
    statement: Insert = inserting(dialect, datasets).on_conflict_do_nothing().inline()
    return statement


def save(connection: Connection, many: Sequence[Observations]) -> list[int]:
    """Store those of these datasets that are new, and return the id of each."""
    if not many:
        return []
    by_hash, moment = {data.hash: data for data in many}, now()
    ids = {row.hash: row.id for row in connection.execute(_BY_HASH, {"ids": list(by_hash)}).all()}
    if new := [key for key in by_hash if key not in ids]:
        heads = [{"hash": key, "created_at": moment, **census_of(by_hash[key])} for key in new]
        connection.execute(_insert_if_new(connection.dialect.name), heads)
        # A dataset that has its observations by now was stored by another coordinator in the meantime.
        made = sorted(connection.execute(_BY_HASH, {"ids": new}).all(), key=lambda row: row.id)
        parts = (part for row in made if not row.filled for part in _columns(row.id, by_hash[row.hash]))
        bulk.insert_columns(connection, observations, parts)
        ids |= {row.hash: row.id for row in made}
    return [ids[data.hash] for data in many]


# Reading observations back.


_ROWS_READ_AT_ONCE = 500  # more would outlive the garbage collector's youngest generation
_FURTHER = ("covariate", "entry", "truncated_at", "unit", "cause", "covariates")  # most data leave these NULL


def _opened(ends: Floats, infinity: float) -> Floats:
    """The ends of intervals, with this infinity where NULL was stored."""
    return np.where(np.isnan(ends), infinity, ends)


def _shared(value: object) -> object:
    """The value, interned if it is a string, since a few names fill millions of rows."""
    return sys.intern(value) if isinstance(value, str) else value


def _covariate(values: Sequence[object]) -> NDArray[Any]:
    kinds = set(map(type, values))
    if kinds not in ({float}, {str}):
        raise ValueError("a covariate holds neither numbers alone nor words alone")
    return np.array(values, dtype=float if kinds == {float} else object)


def _in_order(*columns: ColumnElement[Any]) -> Select[Any]:
    c = observations.c
    return select(*columns).where(c.dataset_id == bindparam("dataset")).order_by(c.number)


@cache
def _bounds() -> Select[Any]:
    """The query of each observation's ends and count, and of whether it has any further column."""
    c = observations.c
    return _in_order(c.lower, c.upper, c["count"], or_(*(c[name].is_not(None) for name in _FURTHER)))


def _with_further(connection: Connection, dataset_id: int, plain: Observations) -> Observations:
    """The observations with their covariates, truncation, causes and units added."""
    numbers, labels = [], []
    named: dict[str, list[object]] = defaultdict(list)
    query = _in_order(*(observations.c[name] for name in _FURTHER))
    for part in connection.execute(query, {"dataset": dataset_id}).partitions(_ROWS_READ_AT_ONCE):
        *columns, causes, by_name = zip(*part, strict=True)
        numbers.append(np.array(columns, dtype=float))
        labels += [sys.intern(str(label)) for label in causes if label is not None]
        for values in filter(None, by_name):
            if not isinstance(values, dict):
                raise ValueError("an observation's covariates have no names")
            for name, value in values.items():
                named[name].append(_shared(value))
    covariate, entry, truncated_at, unit = (np.concatenate(pieces) for pieces in zip(*numbers, strict=True))
    has_unit = np.isfinite(unit)
    if has_unit.any() and not has_unit.all():
        raise ValueError("only some observations have a unit")
    covariates = {name: _covariate(values) for name, values in named.items()}
    if not np.isnan(covariate).all():
        covariates[COVARIATE] = covariate
    return replace(
        plain,
        covariates={name: covariates[name] for name in sorted(covariates)},
        entry=None if np.isnan(entry).all() else _opened(entry, -np.inf),
        truncated_at=None if np.isnan(truncated_at).all() else _opened(truncated_at, np.inf),
        cause=np.array(labels, dtype=object) if labels else None,
        causes=named_in(labels),
        unit=unit.astype(np.int64) if has_unit.any() else None,
    )


def load_observations(connection: Connection, dataset_id: int) -> Observations:
    """The observations as they were saved. Rows that were altered into no dataset at all raise ValueError."""
    rows = chain.from_iterable(
        connection.execute(_bounds(), {"dataset": dataset_id}).partitions(_ROWS_READ_AT_ONCE)
    )
    lower, upper, count, has_further = np.fromiter(chain.from_iterable(rows), dtype=float).reshape(-1, 4).T
    if not len(count):
        raise ValueError("a dataset has no observations")
    plain = Observations(_opened(lower, -np.inf), _opened(upper, np.inf), count.astype(np.int64))
    return _with_further(connection, dataset_id, plain) if has_further.any() else plain


def load(connection: Connection, dataset: DatasetRef) -> Dataset:
    """A stored dataset, ready to be fitted again, under the name of its first use."""
    dataset_id = require(connection, datasets, dataset).id
    u = dataset_uses.c
    uses = select(dataset_uses).where(u.dataset_id == dataset_id)
    first = connection.execute(uses.order_by(u.batch_id, u.number).limit(1)).one()
    data = load_observations(connection, dataset_id)
    return Dataset(data, first.name, f"dataset:{dataset_id}", "as stored", first.quantity, first.pooled or ())


def show(connection: Connection, dataset: DatasetRef) -> DatasetDetail:
    """A dataset with its rows, and where each batch read it from."""
    dataset_id = require(connection, datasets, dataset).id
    (record,) = listing(connection, dataset_id)
    u = dataset_uses.c
    uses = select(u.batch_id, u.name, u.source, u.note).where(u.dataset_id == dataset_id)
    return {
        **record,
        "uses": [
            {"batch": use.batch_id, "name": use.name, "source": use.source, "note": use.note}
            for use in connection.execute(uses.order_by(u.batch_id, u.number))
        ],
        "observations": list(load_observations(connection, dataset_id).records()),
    }


def count_rows(connection: Connection, dataset: DatasetRef) -> int:
    """The number of a stored dataset's distinct observations, without reading them."""
    own = observations.c.dataset_id == require(connection, datasets, dataset).id
    return connection.execute(select(func.count()).where(own)).scalar_one()
