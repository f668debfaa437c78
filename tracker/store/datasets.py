"""Datasets in the store: each distinct content once."""

import numpy as np
from sqlalchemy import Connection, func, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from tracker.data.dataset import Dataset
from tracker.data.observations import Observations
from tracker.store.lookup import require
from tracker.store.schema import dataset_uses, datasets, fits, observations
from tracker.store.values import Record, finite, now, stamp, storable

ROWS_AT_ONCE = 20_000
CENSUS = {
    "exact": "exact",
    "right": "right_censored",
    "left": "left_censored",
    "interval": "interval_censored",
}


def save(connection: Connection, data: Observations) -> int:
    """The id of the dataset with this content, which is stored if it is new."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    census = {CENSUS[kind]: units for kind, units in data.census.items()}
    stored = select(datasets.c.id).where(datasets.c.hash == data.hash)
    if found := connection.scalar(stored):
        return found
    # Another coordinator may be storing the same data at this moment.
    new = dialect.insert(datasets).values(hash=data.hash, units=data.units, created_at=now(), **census)
    dataset_id = connection.scalar(new.on_conflict_do_nothing().returning(datasets.c.id))
    if dataset_id is None:
        return connection.execute(stored).scalar_one()
    covariate = np.full(len(data), np.nan) if data.covariate is None else data.covariate
    for first in range(0, len(data), ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        columns = (data.lower[part], data.upper[part], data.count[part], covariate[part])
        rows = [
            {
                "dataset_id": dataset_id,
                "number": number,
                "lower": finite(lower),
                "upper": finite(upper),
                "count": count,
                "covariate": finite(x),
            }
            for number, (lower, upper, count, x) in enumerate(
                zip(*(c.tolist() for c in columns), strict=True), first + 1
            )
        ]
        connection.execute(insert(observations), rows)
    return dataset_id


def save_use(connection: Connection, batch_id: int, dataset: Dataset) -> tuple[int, int]:
    """The ids of the dataset and of this batch's use of it."""
    dataset_id = save(connection, dataset.observations)
    texts = {key: storable(getattr(dataset, key)) for key in ("name", "source", "note")}
    use = insert(dataset_uses).values(dataset_id=dataset_id, batch_id=batch_id, **texts)
    return dataset_id, connection.execute(use.returning(dataset_uses.c.id)).scalar_one()


def load_observations(connection: Connection, dataset_id: int) -> Observations:
    c = observations.c
    query = (
        select(c.lower, c.upper, c["count"], c.covariate).where(c.dataset_id == dataset_id).order_by(c.number)
    )
    parts = connection.execute(query).partitions(ROWS_AT_ONCE)
    table = np.concatenate([np.array([tuple(row) for row in part], dtype=float) for part in parts])
    lower, upper, count, covariate = table.T.copy()
    lower[np.isnan(lower)], upper[np.isnan(upper)] = -np.inf, np.inf
    return Observations(lower, upper, count.astype(np.int64), None if np.isnan(covariate[0]) else covariate)


def load(connection: Connection, dataset_id: int) -> Dataset:
    require(connection, datasets, dataset_id)
    (record,) = listing(connection, dataset_id)
    return Dataset(
        load_observations(connection, dataset_id), record["name"], f"dataset:{dataset_id}", "as stored"
    )


def listing(connection: Connection, dataset_id: int | None = None, limit: int | None = None) -> list[Record]:
    """Datasets, newest first, each under the name of its first use."""
    uses = dataset_uses.alias()
    first_use = select(func.min(uses.c.id)).where(uses.c.dataset_id == datasets.c.id).scalar_subquery()
    fitted = select(func.count()).where(fits.c.dataset_id == datasets.c.id).scalar_subquery()
    query = (
        select(datasets, dataset_uses.c.name, dataset_uses.c.source, fitted.label("fits"))
        .select_from(datasets)
        .join(dataset_uses, dataset_uses.c.id == first_use.correlate(datasets))
        .order_by(datasets.c.id.desc())
        .limit(limit or None)
    )
    if dataset_id is not None:
        query = query.where(datasets.c.id == dataset_id)
    keys = ("name", "source", "units", *CENSUS.values(), "fits", "hash")
    return [
        {"dataset": row["id"], **{key: row[key] for key in keys}, "created": stamp(row["created_at"])}
        for row in connection.execute(query).mappings()
    ]
