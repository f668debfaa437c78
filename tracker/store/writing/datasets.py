"""Writing datasets: each distinct content once."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from tracker.arrays import Floats
from tracker.data.causes import named_in
from tracker.data.observations import COVARIATE, Observations
from tracker.store.database import inserting
from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.records.datasets import Census
from tracker.store.schema import datasets, observations
from tracker.store.values import as_json, finite, now
from tracker.store.writing import bulk

ROWS_AT_ONCE = 20_000


def census_of(data: Observations) -> Census:
    """The columns of `datasets` that sum up these observations. They depend only on what the hash covers."""
    left_truncated, right_truncated = (int(data.count[np.isfinite(end)].sum()) for end in data.window)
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


def _numbers(column: Floats | None, rows: int) -> Sequence[float | None]:
    return [None] * rows if column is None else [finite(value) for value in column.tolist()]


def rows_of(dataset_id: int, data: Observations) -> Iterator[list[tuple[Any, ...]]]:
    """The rows of `observations` that hold these data, some thousands at a time."""
    if any(end is not None and np.isinf(end).all() for end in (data.entry, data.truncated_at)):
        # It would be read back as no column, and so with another hash.
        raise ValueError("A column of windows that are all open must be None, as Observations.of makes it.")
    for first in range(0, len(data), ROWS_AT_ONCE):
        part = data.rows(np.arange(first, min(first + ROWS_AT_ONCE, len(data))))
        size, named = len(part), dict(part.covariates)
        numeric = part.covariate is not None and part.covariate.dtype.kind == "f"
        covariate = named.pop(COVARIATE) if numeric else None
        by_name: Sequence[str | None] = [
            as_json(dict(zip(named, values, strict=True)))
            for values in zip(*(column.tolist() for column in named.values()), strict=True)
        ]
        columns = {
            "dataset_id": [dataset_id] * size,
            "number": range(first + 1, first + size + 1),
            "lower": _numbers(part.lower, size),
            "upper": _numbers(part.upper, size),
            "count": part.count.tolist(),
            "covariate": _numbers(covariate, size),
            "entry": _numbers(part.entry, size),
            "truncated_at": _numbers(part.truncated_at, size),
            "cause": [None] * size if part.cause is None else part.cause.tolist(),
            "covariates": by_name or [None] * size,
        }
        yield list(zip(*(columns[column.name] for column in observations.c), strict=True))


@prepared
def _stored() -> Statement:
    return select(datasets.c.hash, datasets.c.id).where(datasets.c.hash.in_(IDS))


@prepared
def _new(dialect: str) -> Statement:
    """It returns nothing if another coordinator is storing the same data at this moment."""
    new: Statement = inserting(dialect, datasets).on_conflict_do_nothing().returning(datasets.c.id)
    return new


def _ids(connection: Connection, hashes: Collection[str]) -> dict[str, int]:
    return {row.hash: row.id for row in _stored().rows(connection, ids=hashes)} if hashes else {}


def save(connection: Connection, many: Sequence[Observations]) -> list[int]:
    """Store those of these datasets that are new, and return the id of each."""
    by_hash, moment, new = {data.hash: data for data in many}, now(), _new(connection.dialect.name)
    ids = _ids(connection, by_hash)
    for key, data in by_hash.items():
        if key not in ids and (made := new.first(connection, hash=key, created_at=moment, **census_of(data))):
            ids[key] = made.id
            for part in rows_of(made.id, data):
                bulk.insert(connection, observations, part)
    ids |= _ids(connection, by_hash.keys() - ids.keys())
    return [ids[data.hash] for data in many]
