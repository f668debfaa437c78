"""Writing batches and their fits. A plan is stored whole, with its fits pending, and each fit is finished later."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self
from uuid import uuid4

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from tracker.build import versions
from tracker.data.observations import Observations
from tracker.inference.gof import HypothesisTest
from tracker.reading.dataset import Dataset
from tracker.store import bulk, observations, schema, seals
from tracker.store.annotations import is_retracted
from tracker.store.database import Database, patiently
from tracker.store.decisions import add_standings, refresh_standings
from tracker.store.records import StoredSpec
from tracker.store.rows import Done, Failed, Finished, PlannedFit, Tables
from tracker.store.schema import OF_USE, batches, dataset_uses, decisions, fits, metadata, tags, tests
from tracker.store.values import IDS, as_json, now, storable, user

# Writing batches: a plan is written whole, its fits pending, before any work starts.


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


_INSERT_BATCH = insert(batches).returning(batches.c.id)


def create_batch(
    connection: Connection,
    uuid: str,
    name: str,
    spec: StoredSpec,
    seed: int,
    search_version: int,
    labels: Iterable[str],
    queued: bool = False,
) -> int:
    batch = {
        "uuid": uuid,
        "name": storable(name),
        "spec": spec,
        "seed": str(seed),
        "search_version": search_version,
        "versions": versions(),
        "launched_by": user(),
        "created_at": now(),
        "queued_at": now() if queued else None,
    }
    batch_id: int = connection.execute(_INSERT_BATCH, batch).scalar_one()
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


_COUNT_IN = (
    update(batches).where(batches.c.id == bindparam("batch")).values(held=batches.c.held + bindparam("added"))
)


def count_in(connection: Connection, batch_id: int, added: int) -> None:
    connection.execute(_COUNT_IN, {"batch": batch_id, "added": added})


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
        ids = dict(zip(given, observations.save(connection, list(given.values())), strict=True))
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


_UPDATE_USE = update(dataset_uses).where(
    dataset_uses.c.batch_id == bindparam("batch"), dataset_uses.c.number == bindparam("use")
)


def fill_uses(connection: Connection, batch_id: int, drawn: dict[int, Observations]) -> None:
    """Store simulated datasets, by the number of their use."""
    ids = observations.save(connection, list(drawn.values()))
    filled = zip(drawn, ids, strict=True)
    if uses := [{"batch": batch_id, "use": use, "dataset_id": data} for use, data in filled]:
        connection.execute(_UPDATE_USE, uses)


def reopen_failed(connection: Connection, batch_id: int) -> None:
    failed = fits.c.batch_id == batch_id, fits.c.state == "failed", ~is_retracted(fits.c.id)
    connection.execute(
        delete(schema.seals).where(schema.seals.c.fit_id.in_(select(fits.c.id).where(*failed)))
    )
    connection.execute(
        update(fits).where(*failed).values(state="pending", error=None, finished_at=None, unsealed=None)
    )


# Writing finished fits. The caller's transaction makes each whole or absent.


ROWS_IN_PART = 2000  # fewer are not worth a transaction of their own


def _test_row(fit_id: int, test: HypothesisTest, by: str, seed: int | str) -> dict[str, object]:
    drawn = str(seed) if test.method == "bootstrap" else None
    return {
        "uuid": str(uuid4()),
        "fit_id": fit_id,
        "created_at": now(),
        "tested_by": by,
        "seed": drawn,
        **vars(test),
    }


def add_tests(database: Database, fit_id: int, made: Sequence[HypothesisTest], seed: int) -> list[Row[Any]]:
    """Store tests, which may have taken hours, through any outage."""
    rows = [_test_row(fit_id, test, user(), seed) for test in made]
    uuids = [str(row["uuid"]) for row in rows]
    stored = select(tests).where(tests.c.uuid.in_(uuids)).order_by(tests.c.id)

    def add(connection: Connection) -> list[Row[Any]]:
        seals.lock_fits(connection, fit_id)
        if not connection.execute(stored).first():
            for row in rows:
                connection.execute(insert(tests), row)
            seals.seal_records(connection, [fit_id], uuids)
            refresh_standings(connection, [fit_id])
        return list(connection.execute(stored))

    return patiently(database.writing, add)


# A failover can lose the write that stored a simulated dataset. Such a fit stays pending.
_LOCK_PENDING = (
    select(fits.c.id)
    .join(dataset_uses, OF_USE)
    .where(dataset_uses.c.dataset_id.is_not(None), fits.c.id.in_(IDS), fits.c.state == "pending")
    .with_for_update(of=fits)
)
_UPDATE_FIT = update(fits).where(fits.c.id == bindparam("fit"))
_INSERT_TEST = insert(tests).inline()
_INSERT_DECISION = insert(decisions).inline()


def in_parts(finished: Sequence[Finished], most: int) -> list[Sequence[Finished]]:
    """The fits in at least one part, for as many transactions at once."""
    rows = sum(len(table) for each in finished for table in each.tables.values())
    count = max(1, min(most, len(finished), rows // ROWS_IN_PART))
    return [finished[first::count] for first in range(count)]


def save_fits(
    connection: Connection, finished: Sequence[Finished], launched_by: str, seed: int | str
) -> None:
    """Store finished fits. One that is no longer pending is left as it is, so saving twice is harmless."""
    if not finished:
        return
    waiting = set(connection.scalars(_LOCK_PENDING, {"ids": [each.fit_id for each in finished]}).all())
    finished, moment = [each for each in finished if each.fit_id in waiting], now()
    for state, kind in (("done", Done), ("failed", Failed)):
        if closed := [
            {
                "fit": f.fit_id,
                "state": state,
                "finished_at": moment,
                "software": f.software,
                **f.fit._asdict(),
            }
            for f in finished
            if isinstance(f.fit, kind)
        ]:
            connection.execute(_UPDATE_FIT, closed)
    tables: Tables = defaultdict(list)
    for each in finished:
        for name, rows in each.tables.items():
            tables[name] += rows
    for name, rows in tables.items():
        bulk.insert(connection, metadata.tables[name], rows)
    tested = [_test_row(each.fit_id, test, launched_by, seed) for each in finished for test in each.tests]
    signed = {"decided_by": launched_by, "decided_at": moment}
    decided = [
        {"uuid": str(uuid4()), "fit_id": each.fit_id, **signed, **each.decision._asdict()}
        for each in finished
        if each.decision
    ]
    if tested:
        connection.execute(_INSERT_TEST, tested)
    if decided:
        connection.execute(_INSERT_DECISION, decided)
    seals.seal_finished(connection, {each.fit_id: each.body for each in finished})
    add_standings(connection, [each.fit_id for each in finished])
