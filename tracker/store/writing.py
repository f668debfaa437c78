"""Writing batches and their fits.

A batch is stored whole, with its fits pending, before any work starts. Each fit is finished later, within one of
the caller's transactions, so that its results are either whole or absent.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self
from uuid import uuid4

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from tracker.build import versions
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.gof import HypothesisTest
from tracker.methods import CodeRecord
from tracker.reading.dataset import Dataset
from tracker.store import annotations, bulk, estimates, observations, schema, seals
from tracker.store.annotations import is_retracted
from tracker.store.database import Database, patiently
from tracker.store.decisions import add_standings, refresh_standings
from tracker.store.records import StoredSpec
from tracker.store.rows import Done, Failed, Finished, PlannedFit, Tables
from tracker.store.schema import OF_USE, batches, dataset_uses, decisions, fits, metadata, tags, tests
from tracker.store.values import IDS, as_json, now, storable, user

USES_AT_ONCE = 1000
_PLANNED = ("uuid", "batch_id", "use", "position", "cell", *PlannedFit._fields, "state")


@dataclass(frozen=True)
class Use:
    """A dataset as one batch uses it. A simulated dataset has only its recipe until its first fit is due."""

    name: str
    source: str
    note: str
    observations: Observations | None = None
    recipe: Mapping[str, Any] | None = None  # the arguments of a `studies.simulation.Recipe`
    true_params: dict[str, float] | None = None
    series: int = 0  # replicates share one
    replicate: int = 0
    quantity: str | None = None
    pooled: Sequence[str] = ()
    group: tuple[str, str] | None = None
    factors: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, read: Dataset, name: str | None = None) -> Self:
        """The use of a dataset that has been read, under its own name unless another is given."""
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
    code: Mapping[str, CodeRecord] | None = None,
    study: str | None = None,
) -> int:
    """Store a batch, as yet without fits, and return its id. `labels` are its tags.

    A batch that is `queued` waits for an agent to run it. `code` is the user's, by its references.
    """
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
        "code": code or None,
        "study": study,
    }
    batch_id: int = connection.execute(_INSERT_BATCH, batch).scalar_one()
    bulk.insert(connection, tags, [(batch_id, tag) for tag in sorted({storable(tag) for tag in labels})])
    return batch_id


def _use_row(batch_id: int, number: int, use: Use, dataset_id: int | None) -> tuple[Any, ...]:
    texts = map(storable, (use.name, use.source, use.note))
    recipe, truth, factors = (each and as_json(each) for each in (use.recipe, use.true_params, use.factors))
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
        factors,
    )


def _pending(plan: PlannedFit) -> tuple[Any, ...]:
    return *plan[:3], as_json(plan.options), plan.arm, plan.truth and as_json(plan.truth), "pending"


_COUNT_IN = (
    update(batches).where(batches.c.id == bindparam("batch")).values(held=batches.c.held + bindparam("added"))
)


def count_in(connection: Connection, batch_id: int, added: int) -> None:
    """Add to a batch's count of the fits that were put into this database."""
    connection.execute(_COUNT_IN, {"batch": batch_id, "added": added})


def add_fits(
    connection: Connection,
    batch_id: int,
    uses: Iterable[Use],
    planned: Sequence[Sequence[PlannedFit]],
    parent: str | None = None,
    present: Container[tuple[int, int]] = (),
) -> None:
    """Store the datasets that a batch uses, and a pending fit for each pair of a use and a planned fit.

    `planned` has the planned fits of each series, and equally many for all. `parent` is the UUID of the fit that
    these fits repeat. An extension leaves out each cell and replicate that is `present` in its study, and numbers the
    rest as a whole launch would.
    """
    by_series = [list(map(_pending, plans)) for plans in planned]
    each = len(planned[0])
    numbered = enumerate(uses, start=1)
    while page := list(islice(numbered, max(1, USES_AT_ONCE // each))):
        rows, needed = [], {}
        for number, use in page:
            for place, plan in enumerate(by_series[use.series]):
                position = (number - 1) * each + place
                cell = use.series * each + place + 1
                if (cell, use.replicate) not in present:
                    rows.append((str(uuid4()), batch_id, number, position, cell, *plan, parent))
                    needed[number] = use
        given = {number: use.observations for number, use in needed.items() if use.observations is not None}
        ids = dict(zip(given, observations.save(connection, list(given.values())), strict=True))
        use_rows = [_use_row(batch_id, number, use, ids.get(number)) for number, use in needed.items()]
        bulk.insert(connection, dataset_uses, use_rows)
        bulk.insert(connection, fits, rows, (*_PLANNED, "parent"))
        count_in(connection, batch_id, len(rows))


def append_fit(connection: Connection, uuid: str, beside: int, planned: PlannedFit) -> None:
    """Add a pending fit with the batch and dataset of the fit `beside`, unless its UUID is stored already."""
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
    """Make a batch's failed fits pending again, except those that are retracted, and drop their seals."""
    failed = fits.c.batch_id == batch_id, fits.c.state == "failed", ~is_retracted(fits.c.id)
    connection.execute(
        delete(schema.seals).where(schema.seals.c.fit_id.in_(select(fits.c.id).where(*failed)))
    )
    connection.execute(
        update(fits)
        .where(*failed)
        .values(state="pending", error=None, finished_at=None, methods=None, unsealed=None)
    )


# Finishing fits.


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
    """Add tests to a finished fit, seal them, and return their rows.

    The tests may have taken hours, so the write waits out an outage of the database.
    """
    rows = [_test_row(fit_id, test, user(), seed) for test in made]
    uuids = [str(row["uuid"]) for row in rows]
    stored = select(tests).where(tests.c.uuid.in_(uuids)).order_by(tests.c.id)

    def add(connection: Connection) -> list[Row[Any]]:
        seals.lock_fits(connection, fit_id)
        if connection.scalar(select(fits.c.state).where(fits.c.id == fit_id)) == "removed":
            raise InputError(
                f"Fit {fit_id} was removed for good while it was being tested, so no test was stored."
            )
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
    """Divide fits among at most `most` transactions that are to run at once. There is always at least one part."""
    rows = sum(len(table) for each in finished for table in each.tables.values())
    count = max(1, min(most, len(finished), rows // ROWS_IN_PART))
    return [finished[first::count] for first in range(count)]


def save_fits(
    connection: Connection, finished: Sequence[Finished], launched_by: str, seed: int | str
) -> None:
    """Store and seal finished fits. A fit that is no longer pending is left as it is, so saving twice is harmless.

    `launched_by` and `seed` are the batch's. They sign the fits' first tests and decisions.
    """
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
                "methods": f.methods,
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
    for each in finished:
        if each.proof:
            annotations.add_proof(connection, each.fit_id, each.proof, launched_by)
    add_standings(connection, [each.fit_id for each in finished])
    estimates.add(connection, [each.fit_id for each in finished])
