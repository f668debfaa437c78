"""Writing batches: a plan is written whole, its fits pending, before any work starts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self
from uuid import uuid4

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from tracker.build import versions
from tracker.data.observations import Observations
from tracker.reading.dataset import Dataset
from tracker.store import schema
from tracker.store.prepared import Statement, prepared
from tracker.store.queries.annotations import is_retracted
from tracker.store.records.batches import StoredSpec
from tracker.store.schema import batches, dataset_uses, fits, tags
from tracker.store.values import as_json, now, storable, user
from tracker.store.writing import bulk, datasets
from tracker.store.writing.rows import PlannedFit

USES_AT_ONCE = 1000
_PLANNED = ("uuid", "batch_id", "use", "position", "cell", *PlannedFit._fields, "state")


@dataclass(frozen=True)
class Use:
    """A dataset in a batch. A simulated one has only its recipe until its first fit is due."""

    name: str
    source: str
    note: str
    observations: Observations | None = None
    recipe: Mapping[str, Any] | None = None  # the arguments of a `batches.planning.simulation.Recipe`
    true_params: dict[str, float] | None = None
    series: int = 0  # replicates share one
    replicate: int = 0
    quantity: str | None = None
    pooled: Sequence[str] = ()
    group: tuple[str, str] | None = None

    @classmethod
    def of(cls, read: Dataset, name: str | None = None) -> Self:
        about = (name or read.name, read.source, read.note, read.observations)
        return cls(*about, quantity=read.quantity, pooled=read.pooled, group=read.group)


@prepared
def _new_batch() -> Statement:
    return insert(batches).returning(batches.c.id)


def create(
    connection: Connection,
    uuid: str,
    name: str,
    spec: StoredSpec,
    seed: int,
    search_version: int,
    labels: Iterable[str],
    queued: bool = False,
) -> int:
    batch_id: int = (
        _new_batch()
        .one(
            connection,
            uuid=uuid,
            name=storable(name),
            spec=spec,
            seed=str(seed),
            search_version=search_version,
            versions=versions(),
            launched_by=user(),
            created_at=now(),
            queued_at=now() if queued else None,
        )
        .id
    )
    bulk.insert(connection, tags, [(batch_id, tag) for tag in sorted({storable(tag) for tag in labels})])
    return batch_id


def _use_row(batch_id: int, number: int, use: Use, dataset_id: int | None) -> tuple[Any, ...]:
    texts = map(storable, (use.name, use.source, use.note))
    recipe, truth = (None if value is None else as_json(value) for value in (use.recipe, use.true_params))
    quantity, *group = (each and storable(each) for each in (use.quantity, *(use.group or (None, None))))
    pooled = as_json(list(map(storable, use.pooled))) if use.pooled else None
    return (
        batch_id,
        number,
        dataset_id,
        *texts,
        use.series,
        use.replicate,
        recipe,
        truth,
        quantity,
        pooled,
        *group,
    )


def _pending(plan: PlannedFit) -> tuple[Any, ...]:
    return *plan[:-1], as_json(plan.options), "pending"


@prepared
def _counting() -> Statement:
    return (
        update(batches)
        .where(batches.c.id == bindparam("batch"))
        .values(held=batches.c.held + bindparam("added"))
    )


def count_in(connection: Connection, batch_id: int, added: int) -> None:
    _counting().run(connection, batch=batch_id, added=added)


def add_fits(
    connection: Connection,
    batch_id: int,
    uses: Iterable[Use],
    planned: Sequence[Sequence[PlannedFit]],
    parent: str | None = None,
) -> None:
    """Store a pending fit for each pair of a dataset and a planned fit. Each series has as many of those."""
    by_series = [list(map(_pending, plans)) for plans in planned]
    each = len(planned[0])
    numbered = enumerate(uses, start=1)
    while page := list(islice(numbered, max(1, USES_AT_ONCE // each))):
        given = {number: use.observations for number, use in page if use.observations is not None}
        ids = dict(zip(given, datasets.save(connection, list(given.values())), strict=True))
        bulk.insert(connection, dataset_uses, [_use_row(batch_id, n, use, ids.get(n)) for n, use in page])
        rows = [
            (
                str(uuid4()),
                batch_id,
                number,
                (number - 1) * each + i,
                use.series * each + i + 1,
                *plan,
                parent,
            )
            for number, use in page
            for i, plan in enumerate(by_series[use.series])
        ]
        bulk.insert(connection, fits, rows, (*_PLANNED, "parent"))
        count_in(connection, batch_id, len(rows))


def append_fit(connection: Connection, uuid: str, beside: int, planned: PlannedFit) -> None:
    """Add a pending fit to the batch of this one, on its dataset, unless it is there already."""
    if connection.scalar(select(fits.c.id).where(fits.c.uuid == uuid)):
        return
    batch_id, use = connection.execute(select(fits.c.batch_id, fits.c.use).where(fits.c.id == beside)).one()
    held = connection.execute(select(func.count()).where(fits.c.batch_id == batch_id)).scalar_one()
    bulk.insert(connection, fits, [(uuid, batch_id, use, held, held + 1, *_pending(planned))], _PLANNED)
    count_in(connection, batch_id, 1)


@prepared
def _filling() -> Statement:
    u = dataset_uses.c
    return update(dataset_uses).where(u.batch_id == bindparam("batch"), u.number == bindparam("use"))


def fill_uses(connection: Connection, batch_id: int, drawn: dict[int, Observations]) -> None:
    """Store simulated datasets, by the number of their use."""
    ids = datasets.save(connection, list(drawn.values()))
    filled = zip(drawn, ids, strict=True)
    _filling().run_each(
        connection, ({"batch": batch_id, "use": use, "dataset_id": data} for use, data in filled)
    )


def reopen_failed(connection: Connection, batch_id: int) -> None:
    failed = fits.c.batch_id == batch_id, fits.c.state == "failed", ~is_retracted(fits.c.id)
    connection.execute(
        delete(schema.seals).where(schema.seals.c.fit_id.in_(select(fits.c.id).where(*failed)))
    )
    connection.execute(
        update(fits).where(*failed).values(state="pending", error=None, finished_at=None, unsealed=None)
    )
