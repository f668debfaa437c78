"""A stored dataset's observations, read back. Unlike the other queries, these need NumPy."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from tracker.arrays import Floats
from tracker.data.causes import named_in
from tracker.data.observations import COVARIATE, Observations
from tracker.reading.dataset import Dataset
from tracker.store.lookup import DatasetRef, require
from tracker.store.queries.datasets import listing
from tracker.store.records.datasets import DatasetDetail
from tracker.store.schema import dataset_uses, datasets, observations

ROWS_AT_ONCE = 20_000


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


def load_observations(connection: Connection, dataset_id: int) -> Observations:
    """The observations as they were saved. Rows that were altered into no dataset at all raise ValueError."""
    c = observations.c
    numeric = (c.lower, c.upper, c["count"], c.covariate, c.entry, c.truncated_at)
    query = select(*numeric, c.cause, c.covariates).where(c.dataset_id == dataset_id).order_by(c.number)
    numbers, labels = [], []
    named: dict[str, list[object]] = defaultdict(list)
    for part in connection.execute(query).partitions(ROWS_AT_ONCE):
        *columns, causes, by_name = zip(*part, strict=True)
        numbers.append(np.array(columns, dtype=float))
        labels += [sys.intern(str(label)) for label in causes if label is not None]
        for values in filter(None, by_name):
            if not isinstance(values, dict):
                raise ValueError("an observation's covariates have no names")
            for name, value in values.items():
                named[name].append(_shared(value))
    lower, upper, count, covariate, entry, truncated_at = (
        np.concatenate(pieces) for pieces in zip(*numbers, strict=True)
    )
    covariates = {name: _covariate(values) for name, values in named.items()}
    if not np.isnan(covariate).all():
        covariates[COVARIATE] = covariate
    return Observations(
        _opened(lower, -np.inf),
        _opened(upper, np.inf),
        count.astype(np.int64),
        {name: covariates[name] for name in sorted(covariates)},
        None if np.isnan(entry).all() else _opened(entry, -np.inf),
        None if np.isnan(truncated_at).all() else _opened(truncated_at, np.inf),
        np.array(labels, dtype=object) if labels else None,
        named_in(labels),
    )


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
