"""Datasets in the store: each distinct content once."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, select

from tracker.data.observations import Observations
from tracker.reading.dataset import Dataset
from tracker.store.database import inserting
from tracker.store.lookup import require
from tracker.store.queries.catalog import CENSUS, listing
from tracker.store.schema import dataset_uses, datasets, observations
from tracker.store.values import Record, finite, now
from tracker.store.writing import bulk

ROWS_AT_ONCE = 20_000


def _save_rows(connection: Connection, dataset_id: int, data: Observations) -> None:
    covariate = np.full(len(data), np.nan) if data.covariate is None else data.covariate
    for first in range(0, len(data), ROWS_AT_ONCE):
        columns = (
            column[first : first + ROWS_AT_ONCE].tolist()
            for column in (data.lower, data.upper, data.count, covariate)
        )
        rows = [
            (dataset_id, number, finite(lower), finite(upper), count, finite(x))
            for number, (lower, upper, count, x) in enumerate(zip(*columns, strict=True), first + 1)
        ]
        bulk.insert(connection, observations, rows)


def save(connection: Connection, many: Sequence[Observations]) -> list[int]:
    """The id of each dataset. Those that are new are stored."""
    by_hash, moment = {data.hash: data for data in many}, now()
    stored = select(datasets.c.hash, datasets.c.id).where(datasets.c.hash.in_(by_hash))
    ids = dict(connection.execute(stored).all())
    rows = [
        {
            "hash": key,
            "units": data.units,
            "created_at": moment,
            **{CENSUS[k]: n for k, n in data.census.items()},
        }
        for key, data in by_hash.items()
        if key not in ids
    ]
    if rows:
        # Another coordinator may be storing the same data at this moment.
        insert = inserting(connection, datasets)
        ours = connection.execute(
            insert.on_conflict_do_nothing().returning(datasets.c.hash, datasets.c.id), rows
        )
        for key, dataset_id in ours.all():
            _save_rows(connection, dataset_id, by_hash[key])
        ids = dict(connection.execute(stored).all())
    return [ids[data.hash] for data in many]


def load_observations(connection: Connection, dataset_id: int) -> Observations:
    c = observations.c
    query = (
        select(c.lower, c.upper, c["count"], c.covariate).where(c.dataset_id == dataset_id).order_by(c.number)
    )
    parts = connection.execute(query).partitions(ROWS_AT_ONCE)
    table = np.concatenate([np.array([tuple(row) for row in part], dtype=float) for part in parts])
    lower, upper, count, covariate = table.T.copy()
    lower[np.isnan(lower)], upper[np.isnan(upper)] = -np.inf, np.inf
    return Observations(
        lower, upper, count.astype(np.int64), {} if np.isnan(covariate[0]) else {"covariate": covariate}
    )


def load(connection: Connection, dataset_id: int) -> Dataset:
    require(connection, datasets, dataset_id)
    (record,) = listing(connection, dataset_id)
    return Dataset(
        load_observations(connection, dataset_id), record["name"], f"dataset:{dataset_id}", "as stored"
    )


def show(connection: Connection, dataset_id: int) -> Record:
    """What was read, from where, and the rows themselves."""
    (record,) = listing(connection, require(connection, datasets, dataset_id).id)
    u = dataset_uses.c
    uses = select(u.batch_id.label("batch"), u.name, u.source, u.note).where(u.dataset_id == dataset_id)
    return {
        **record,
        "uses": [dict(row) for row in connection.execute(uses.order_by(u.batch_id, u.number)).mappings()],
        "observations": list(load_observations(connection, dataset_id).records()),
    }
