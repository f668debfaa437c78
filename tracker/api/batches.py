"""The Python API's functions that run a whole batch."""

from collections.abc import Iterable
from typing import Any

from tracker.api.history import History
from tracker.batches import coordinator, own_models
from tracker.batches.cluster import Where, Workers
from tracker.batches.plan import checked_time_limit
from tracker.batches.planned import PlannedBatch
from tracker.batches.pool import Progress
from tracker.batches.session import Session
from tracker.errors import InputError
from tracker.models.catalog import is_own
from tracker.store.address import Target
from tracker.store.database import Database
from tracker.store.migrate import current, open_database
from tracker.store.queries import status, unfinished
from tracker.store.records.batches import BatchSize, BatchStatus, State
from tracker.store.values import many


def silent(what: str, done: int, total: int) -> None:
    """The progress of a caller who asked for none."""


def launch(planned: PlannedBatch, db: Target, where: Where, progress: Progress | None) -> int:
    """Store a batch and run it. Nothing is stored until both the database and the cluster have answered."""
    with Database(db, create=True) as database:
        if not database.is_sqlite or database.path.exists() or not database.path.parent.is_dir():
            current(database, create=True)
    if any(plan.time_limit for series in planned.series for plan in series.plans):
        where = where.in_processes(planned.fits)
    with Session(where) as session, open_database(db, create=True) as database:
        batch_id = planned.register(database)
        coordinator.work(database, batch_id, planned.own, session, progress or silent)
    return batch_id


def run(
    spec: Any,
    *,
    dry_run: bool = False,
    seed: int | str | None = None,
    replicates: int | None = None,
    traces: str | None = None,
    time_limit: float | None = None,
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> BatchStatus | BatchSize:
    """Run a spec, and return the batch's status; with `dry_run`, only check it and return its size.

    `spec` is a path, `example:NAME`, or a mapping with the keys of the file. `seed`, `replicates`, `traces` and
    `time_limit` override the spec's own. Work runs in this process, in `workers` new ones, at `scheduler`, or
    on a Dask `client` of yours. With `workers="auto"` a long batch moves to a process for each core.
    """
    from tracker.batches import spec as specs  # Pydantic is slow to import, and only specs need it

    where = Where(workers, scheduler, client)
    planned = specs.load(spec, db, seed, replicates, traces, time_limit)
    return planned.size() if dry_run else History(db).status(launch(planned, db, where, progress))


def resume(
    batch: int | None = None,
    *,
    retry_failed: bool = False,
    models: Iterable[Any] = (),
    time_limit: float | None = None,
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> BatchStatus:
    """Finish a batch, by default the newest unfinished one, and return its status.

    A batch that uses models of your own needs them named again in `models`. The rest is as in `run`.
    """
    where, limit = Where(workers, scheduler, client), checked_time_limit(time_limit)
    where = where.in_processes() if limit else where
    _, own = own_models.resolve(many(models))
    states: tuple[State, ...] = ("pending", "failed") if retry_failed else ("pending",)
    with open_database(db) as database:
        with database.reading() as connection:
            found = status.status(connection, status.latest(connection, *states) if batch is None else batch)
            unnamed = sorted(
                name for name in unfinished.models(connection, found["batch"]) - set(own) if is_own(name)
            )
        if any(found[state] for state in states):
            if unnamed:
                again = " ".join(f"--model {name}" for name in unnamed)
                raise InputError(
                    f"This batch uses your own code, which runs only when you name it: add {again}."
                )
            with Session(where) as session:
                coordinator.work(
                    database, found["batch"], own, session, progress or silent, retry_failed, limit
                )
    return History(db).status(found["batch"])
