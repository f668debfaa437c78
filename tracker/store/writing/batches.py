"""Batches in the store: a plan is written whole, its fits pending, before any work starts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from tracker.build import versions
from tracker.data.observations import Observations
from tracker.store import datasets
from tracker.store.schema import OF_USE, batches, dataset_uses, fits, tags
from tracker.store.values import Record, as_json, now, storable, user
from tracker.store.writing import bulk
from tracker.store.writing.rows import PlannedFit

USES_AT_ONCE = 1000


@dataclass(frozen=True)
class Use:
    """A dataset in a batch. A simulated one has only its recipe until its first fit is due."""

    name: str
    source: str
    note: str
    observations: Observations | None = None
    recipe: Record | None = None
    true_params: Record | None = None
    series: int = 0  # replicates share one
    replicate: int = 0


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
    bulk.insert(connection, tags, [(batch_id, tag) for tag in sorted({storable(tag) for tag in labels})])
    return batch_id


def _use_row(connection: Connection, batch_id: int, number: int, use: Use) -> tuple[Any, ...]:
    dataset_id = None if use.observations is None else datasets.save(connection, [use.observations])[0]
    texts = map(storable, (use.name, use.source, use.note))
    recipe, truth = (None if value is None else as_json(value) for value in (use.recipe, use.true_params))
    return batch_id, number, dataset_id, *texts, use.series, use.replicate, recipe, truth


def add_fits(
    connection: Connection, batch_id: int, uses: Iterable[Use], planned: Sequence[PlannedFit]
) -> None:
    """Every dataset meets every planned fit."""
    columns = ("uuid", "batch_id", "use", "position", "cell", *PlannedFit._fields, "state")
    plans = [(*plan[:-1], as_json(plan.options), "pending") for plan in planned]
    numbered = enumerate(uses, start=1)
    while page := list(islice(numbered, max(1, USES_AT_ONCE // len(plans)))):
        bulk.insert(connection, dataset_uses, [_use_row(connection, batch_id, *each) for each in page])
        rows = [
            (
                str(uuid4()),
                batch_id,
                number,
                (number - 1) * len(plans) + i,
                use.series * len(plans) + i + 1,
                *plan,
            )
            for number, use in page
            for i, plan in enumerate(plans)
        ]
        bulk.insert(connection, fits, rows, columns)


def pending(connection: Connection, batch_id: int, after: int, most: int) -> Sequence[Row[Any]]:
    """The next pending fits beyond a position, with what it takes to get their data."""
    f, u = fits.c, dataset_uses.c
    query = (
        select(f.id, f.position, f.cell, f.use, f.model, f.components, f.options)
        .add_columns(u.dataset_id, u.recipe, u.series, u.replicate)
        .join_from(fits, dataset_uses, OF_USE)
        .where(f.batch_id == batch_id, f.state == "pending", f.position > after)
    )
    return connection.execute(query.order_by(f.position).limit(most)).all()


def models(connection: Connection, batch_id: int) -> set[str]:
    """The name of every model that the batch's unfinished fits use or simulate."""
    f, u = fits.c, dataset_uses.c
    query = select(f.model, u.recipe["model"].as_string()).join_from(fits, dataset_uses, OF_USE).distinct()
    return {
        name
        for row in connection.execute(query.where(f.batch_id == batch_id, f.state != "done"))
        for name in row
        if name
    }


def fill_uses(connection: Connection, batch_id: int, drawn: dict[int, Observations]) -> None:
    """Store simulated datasets, by the number of their use."""
    ids = datasets.save(connection, list(drawn.values()))
    which = (dataset_uses.c.batch_id == batch_id, dataset_uses.c.number == bindparam("use"))
    rows = [{"use": use, "dataset_id": dataset_id} for use, dataset_id in zip(drawn, ids, strict=True)]
    connection.execute(update(dataset_uses).where(*which), rows)


def reopen_failed(connection: Connection, batch_id: int) -> None:
    failed = update(fits).where(fits.c.batch_id == batch_id, fits.c.state == "failed")
    connection.execute(failed.values(state="pending", error=None, finished_at=None))
