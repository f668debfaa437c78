"""A stored dataset's observations, read back. Unlike the other queries, these need NumPy."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Select, bindparam, or_, select

from tracker.arrays import Floats
from tracker.data.observations import COVARIATE, Observations, named_in
from tracker.reading.dataset import Dataset
from tracker.store.lookup import DatasetRef, require
from tracker.store.prepared import Statement, prepared
from tracker.store.queries.datasets import listing
from tracker.store.records.datasets import DatasetDetail
from tracker.store.schema import dataset_uses, datasets, observations

ROWS_AT_ONCE = 500  # more would outlive the garbage collector's youngest generation
_FURTHER = ("covariate", "entry", "truncated_at", "cause", "covariates")  # most data leave these NULL


def _opened(ends: Floats, infinity: float) -> Floats:
    """The ends of intervals, with this infinity where NULL was stored."""
    return np.where(np.isnan(ends), infinity, ends)


def _shared(value: object) -> object:
    """Equal strings share their memory, since a few names fill millions of rows."""
    return sys.intern(value) if isinstance(value, str) else value


def _covariate(values: Sequence[object]) -> NDArray[Any]:
    kinds = set(map(type, values))
    if kinds not in ({float}, {str}):
        raise ValueError("a covariate holds neither numbers alone nor words alone")
    return np.array(values, dtype=float if kinds == {float} else object)


def _in_order(*columns: ColumnElement[Any]) -> Select[Any]:
    c = observations.c
    return select(*columns).where(c.dataset_id == bindparam("dataset")).order_by(c.number)


@prepared
def _bounds() -> Statement:
    c = observations.c
    return _in_order(c.lower, c.upper, c["count"], or_(*(c[name].is_not(None) for name in _FURTHER)))


def _with_further(connection: Connection, dataset_id: int, plain: Observations) -> Observations:
    numbers, labels = [], []
    named: dict[str, list[object]] = defaultdict(list)
    query = _in_order(*(observations.c[name] for name in _FURTHER))
    for part in connection.execute(query, {"dataset": dataset_id}).partitions(ROWS_AT_ONCE):
        *columns, causes, by_name = zip(*part, strict=True)
        numbers.append(np.array(columns, dtype=float))
        labels += [sys.intern(str(label)) for label in causes if label is not None]
        for values in filter(None, by_name):
            if not isinstance(values, dict):
                raise ValueError("an observation's covariates have no names")
            for name, value in values.items():
                named[name].append(_shared(value))
    covariate, entry, truncated_at = (np.concatenate(pieces) for pieces in zip(*numbers, strict=True))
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
    )


def load_observations(connection: Connection, dataset_id: int) -> Observations:
    """The observations as they were saved. Rows that were altered into no dataset at all raise ValueError."""
    rows = chain.from_iterable(_bounds().pages(connection, ROWS_AT_ONCE, dataset=dataset_id))
    lower, upper, count, has_further = np.fromiter(chain.from_iterable(rows), dtype=float).reshape(-1, 4).T
    if not len(count):
        raise ValueError("a dataset has no observations")
    plain = Observations(_opened(lower, -np.inf), _opened(upper, np.inf), count.astype(np.int64))
    return _with_further(connection, dataset_id, plain) if has_further.any() else plain


def load(connection: Connection, dataset: DatasetRef) -> Dataset:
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
