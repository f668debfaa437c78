"""The list of stored datasets."""

from sqlalchemy import Connection, func, select

from tracker.store.schema import OF_USE, dataset_uses, datasets, fits
from tracker.store.values import Record, stamp

CENSUS = {
    "exact": "exact",
    "right": "right_censored",
    "left": "left_censored",
    "interval": "interval_censored",
}


def listing(connection: Connection, dataset_id: int | None = None, limit: int | None = None) -> list[Record]:
    """Datasets, newest first, each under the name of its first use."""
    u = dataset_uses.c
    own = u.dataset_id == datasets.c.id
    first = (
        select(u[key]).where(own).order_by(u.batch_id, u.number).limit(1).label(key)
        for key in ("name", "source", "note")
    )
    fitted = select(func.count()).select_from(dataset_uses).join(fits, OF_USE).where(own).label("fits")
    query = select(datasets, *first, fitted).order_by(datasets.c.id.desc()).limit(limit or None)
    if dataset_id is not None:
        query = query.where(datasets.c.id == dataset_id)
    keys = ("name", "source", "note", "units", *CENSUS.values(), "fits", "hash")
    return [
        {"dataset": row["id"], **{key: row[key] for key in keys}, "created": stamp(row["created_at"])}
        for row in connection.execute(query).mappings()
    ]
