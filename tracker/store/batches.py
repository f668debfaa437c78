"""Batches in the store: a plan is written whole, its fits pending, before any work starts."""

import platform
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple
from uuid import uuid4

from sqlalchemy import Connection, Row, insert, select

from tracker.data.dataset import Dataset
from tracker.store import datasets
from tracker.store.schema import batches, fits, tags
from tracker.store.values import Record, now, storable, user

PACKAGES = ("root-tracker", "numpy", "scipy", "distributed", "sqlalchemy")


class PlannedFit(NamedTuple):
    model: str
    components: int
    free_params: int
    options: Record


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}


def create(
    connection: Connection, name: str, spec: Record, seed: int, search_version: int, labels: Iterable[str]
) -> int:
    batch = insert(batches).values(
        uuid=str(uuid4()),
        name=storable(name),
        spec=spec,
        seed=str(seed),
        search_version=search_version,
        versions=versions(),
        launched_by=user(),
        created_at=now(),
    )
    batch_id: int = connection.execute(batch.returning(batches.c.id)).scalar_one()
    if rows := [{"batch_id": batch_id, "tag": tag} for tag in sorted({storable(tag) for tag in labels})]:
        connection.execute(insert(tags), rows)
    return batch_id


def add_fits(
    connection: Connection, batch_id: int, data: Iterable[Dataset], planned: Sequence[PlannedFit]
) -> None:
    """Every dataset meets every planned fit."""
    for number, dataset in enumerate(data):
        dataset_id, use_id = datasets.save_use(connection, batch_id, dataset)
        shared = {"batch_id": batch_id, "dataset_id": dataset_id, "use_id": use_id, "state": "pending"}
        rows = [
            {"uuid": str(uuid4()), "position": position, **shared, **fit._asdict()}
            for position, fit in enumerate(planned, start=number * len(planned))
        ]
        connection.execute(insert(fits), rows)


def pending(connection: Connection, batch_id: int) -> Sequence[Row[Any]]:
    query = (
        select(fits).where(fits.c.batch_id == batch_id, fits.c.state == "pending").order_by(fits.c.position)
    )
    return connection.execute(query).all()
