"""The list of stored datasets."""

from typing import Any

from sqlalchemy import Connection, Row, func, select

from tracker.store.annotations import is_retracted
from tracker.store.records import Census, DatasetRow
from tracker.store.schema import OF_USE, dataset_uses, datasets, fits
from tracker.store.values import stamp


def census(dataset: Row[Any] | None) -> Census:
    """The counts of units in a row of `datasets`. All are None for a simulation that is not yet drawn."""
    columns = {} if dataset is None else dataset._asdict()
    return {
        "units": columns.get("units"),
        "exact": columns.get("exact"),
        "right_censored": columns.get("right_censored"),
        "left_censored": columns.get("left_censored"),
        "interval_censored": columns.get("interval_censored"),
        "left_truncated": columns.get("left_truncated"),
        "right_truncated": columns.get("right_truncated"),
        "causes": columns.get("causes"),
        "covariates": columns.get("covariates"),
    }


def _row(row: Row[Any]) -> DatasetRow:
    return {
        "dataset": row.id,
        "name": row.name,
        "source": row.source,
        "note": row.note,
        "units": row.units,
        "exact": row.exact,
        "right_censored": row.right_censored,
        "left_censored": row.left_censored,
        "interval_censored": row.interval_censored,
        "fits": row.fits,
        "hash": row.hash,
        "created": stamp(row.created_at),
        **census(row),  # its other keys come last, since a program may read the CSV by position
    }


def listing(
    connection: Connection, dataset_id: int | None = None, limit: int | None = None, offset: int = 0
) -> list[DatasetRow]:
    """The datasets, newest first and each under the name of its first use, or only the one with this id."""
    u = dataset_uses.c
    own = u.dataset_id == datasets.c.id
    first = (
        select(u[key]).where(own).order_by(u.batch_id, u.number).limit(1).label(key)
        for key in ("name", "source", "note")
    )
    counted = select(func.count()).select_from(dataset_uses).join(fits, OF_USE)
    fitted = counted.where(own, ~is_retracted(fits.c.id)).label("fits")
    query = (
        select(datasets, *first, fitted)
        .order_by(datasets.c.id.desc())
        .limit(limit or None)
        .offset(offset or None)
    )
    if dataset_id is not None:
        query = query.where(datasets.c.id == dataset_id)
    return [_row(row) for row in connection.execute(query)]
