"""The Python API's functions that run a whole batch."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack, overload

from tracker import results
from tracker.api.arguments import AnyModel
from tracker.api.history import History
from tracker.batches import coordinator, queue
from tracker.batches.agent import Agent
from tracker.batches.coordinator import launch, require_usable
from tracker.batches.planning import own_models
from tracker.batches.planning.plan import checked_time_limit
from tracker.batches.planning.planned import PlannedBatch
from tracker.batches.session import Session
from tracker.batches.where import Progress, Where, Workers, silent
from tracker.errors import InputError
from tracker.models.catalog import is_own
from tracker.results import Result, Rows
from tracker.store import batch_status
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.records import BatchSize, BatchStatus, State
from tracker.store.values import many


def _detach(planned: PlannedBatch, db: Target) -> int:
    if planned.own:
        models = own_models.as_options(planned.own)
        warnings.warn(
            f"This batch uses your own code. Only an agent with {models} will run it.", stacklevel=3
        )
    return queue.enqueue(planned, db)


class _RunOptions(TypedDict, total=False):
    detach: bool
    seed: int | str | None
    replicates: int | None
    traces: str | None
    time_limit: float | None
    db: Target
    workers: Workers
    scheduler: str | None
    client: Any
    progress: Progress | None


@overload
def run(
    spec: Any, *, dry_run: Literal[False] = False, **options: Unpack[_RunOptions]
) -> Result[BatchStatus]: ...
@overload
def run(spec: Any, *, dry_run: Literal[True], **options: Unpack[_RunOptions]) -> Result[BatchSize]: ...
@overload
def run(
    spec: Any, *, dry_run: bool, **options: Unpack[_RunOptions]
) -> Result[BatchStatus] | Result[BatchSize]: ...
def run(
    spec: Any,
    *,
    dry_run: bool = False,
    detach: bool = False,
    seed: int | str | None = None,
    replicates: int | None = None,
    traces: str | None = None,
    time_limit: float | None = None,
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Result[BatchStatus] | Result[BatchSize]:
    """Run a spec, and return the batch's status; with `dry_run`, only check it and return its size.

    `spec` is a path, `example:NAME`, or a mapping with the keys of the file. `seed`, `replicates`, `traces` and
    `time_limit` override the spec's own. Work runs in this process, in `workers` new ones, at `scheduler`, or
    on a Dask `client` of yours. With `workers="auto"` a long batch moves to a process for each core. With
    `detach` the batch is only queued, for an `agent` to run.
    """
    from tracker.batches.planning import spec as specs  # Pydantic is slow to import, and only specs need it

    where = Where(workers, scheduler, client)
    if detach and where not in (Where(), Where("auto")):
        raise InputError(
            "A detached batch runs where its agent does. Give --workers or --scheduler to `tracker agent`."
        )
    planned = specs.load(spec, db, seed, replicates, traces, time_limit)
    if dry_run:
        return results.one("size", planned.size())
    return History(db).status(_detach(planned, db) if detach else launch(planned, db, where, progress))


def resume(
    batch: int | None = None,
    *,
    retry_failed: bool = False,
    models: AnyModel | Iterable[AnyModel] = (),
    time_limit: float | None = None,
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Result[BatchStatus]:
    """Finish a batch, by default the newest unfinished one, and return its status.

    A batch that uses models of your own needs them named again in `models`, and one that was cancelled must be
    named itself. The rest is as in `run`.
    """
    where, limit = Where(workers, scheduler, client), checked_time_limit(time_limit)
    where = where.in_processes() if limit else where
    _, own = own_models.resolve(many(models))
    states: tuple[State, ...] = ("pending", "failed") if retry_failed else ("pending",)
    with open_database(db) as database:
        with database.reading() as connection:
            found = batch_status.status(
                connection, batch_status.latest_batch(connection, *states) if batch is None else batch
            )
            to_run = batch_status.models_used(connection, found["batch"], states)
        if batch is None and found["cancelled"]:
            raise InputError(
                f"Batch {found['batch']} was cancelled by {found['cancelled']['by']}, and no other is unfinished. "
                f"To take it up again: tracker resume {found['batch']}"
            )
        if to_run:
            if unnamed := sorted(filter(is_own, to_run - set(own))):
                again = own_models.as_options(unnamed)
                raise InputError(
                    f"This batch uses your own code, which runs only when you name it: add {again}."
                )
            with Session(where) as session:
                coordinator.work(
                    database,
                    found["batch"],
                    own,
                    session,
                    progress or silent,
                    retry_failed,
                    limit,
                    revive=True,
                )
    return History(db).status(found["batch"])


def agent(
    *,
    once: bool = False,
    models: AnyModel | Iterable[AnyModel] = (),
    time_limit: float | None = None,
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Rows[BatchStatus]:
    """Run queued and interrupted batches, oldest first, until it is interrupted. Agents can share a database.

    With `once` it returns when there is none left to take, with the status of each that it took. It leaves
    batches that use models of your own unless `models` names them. The rest is as in `resume`.
    """
    where, limit = Where(workers, scheduler, client), checked_time_limit(time_limit)
    where = where.in_processes() if limit else where
    _, own = own_models.resolve(many(models))
    require_usable(db)
    with Session(where) as session, open_database(db, create=True) as database:
        working = Agent(database, session, own, limit, progress or silent)
        if not once:
            working.serve()
        taken = sorted(set(iter(working.run_one, None)))
        with database.reading() as connection:
            return results.rows("agent", [batch_status.status(connection, batch_id) for batch_id in taken])
