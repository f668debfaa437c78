"""The operations that run whole batches, and stop them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack, overload

from tracker import limits
from tracker.batches.planning.settings import TRACES, TimeLimit
from tracker.batches.where import Where, silent
from tracker.documents import batches, formats
from tracker.errors import InputError
from tracker.methods import as_options, changes_since, require_supplied, supplying
from tracker.operations import keys, results
from tracker.operations.declaration import (
    AnyBatch,
    BatchId,
    DaskClient,
    Db,
    Effect,
    OnProgress,
    Operation,
    OwnMethods,
    OwnModels,
    Scheduler,
    Seed,
    WorkerCount,
)
from tracker.operations.history import History, of_batch
from tracker.operations.results import Result, Rows, View
from tracker.options import Option
from tracker.store.records import BatchCost, BatchStatus, State

if TYPE_CHECKING:
    from tracker.batches.planning.planned import PlannedBatch

DryRun = Annotated[
    bool, Option("Store nothing. Give the batch's size, and its time and disk space from trial fits.")
]
Detach = Annotated[
    bool, Option("Queue the batch for an agent, and return.", not_served="A server always queues.")
]


def _some_failed(batch: Mapping[str, Any]) -> bool:
    return bool(batch.get("failed"))


def _where(workers: Any, scheduler: str | None, client: Any, detach: bool) -> Where:
    where = Where(workers, scheduler, client)
    if detach and where not in (Where(), Where("auto")):
        raise InputError(
            "A detached batch runs where its agent does. Give --workers or --scheduler to `tracker agent`."
        )
    return where


def _launched(
    planned: "PlannedBatch", db: Any, where: Where, progress: Any, dry_run: bool, detach: bool
) -> Result[Any]:
    """Run or queue a batch and return its status, or else return its cost."""
    from tracker.batches import coordinator, queue, trial

    if dry_run:
        return results.one(trial.cost(planned), View(batches.cost, ()))
    if detach and planned.own:
        warnings.warn(
            f"This batch uses your own code. Only an agent with {as_options(supplying(planned.own))} will run it.",
            stacklevel=4,
        )
    return History(db).status(
        queue.enqueue(planned, db) if detach else coordinator.launch(planned, db, where, progress)
    )


def _plan_spec(
    spec: Any,
    db: Any,
    seed: int | str | None,
    replicates: int | None,
    traces: str | None,
    time_limit: float | None,
    **_: Any,
) -> "PlannedBatch":
    from tracker.batches.planning.spec import load

    return load(spec, db, seed, replicates, traces, time_limit)


@overload
def run(
    spec: Any, *, dry_run: Literal[False] = False, **options: "Unpack[keys.run]"
) -> Result[BatchStatus]: ...
@overload
def run(spec: Any, *, dry_run: Literal[True], **options: "Unpack[keys.run]") -> Result[BatchCost]: ...
@overload
def run(
    spec: Any, *, dry_run: bool, **options: "Unpack[keys.run]"
) -> Result[BatchStatus] | Result[BatchCost]: ...
@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker run example:andries --replicates 20 --workers 2",
    routes=["/batches"],
    plan=_plan_spec,
    failed=_some_failed,
)
def run(
    spec: Annotated[
        Any,
        Option(
            "A TOML file, or example:NAME. In Python, also a mapping with the file's keys.",
            "SPEC",
            is_file=True,
        ),
    ],
    *,
    dry_run: DryRun = False,
    detach: Detach = False,
    seed: Seed = None,
    replicates: Annotated[
        int | None,
        Option(
            "Replicates of each simulation, if not the spec's.",
            "N",
            noun="number of replicates",
            between=(1, limits.FITS),
        ),
    ] = None,
    traces: Annotated[
        str | None,
        replace(TRACES, help="How much of each trace to keep, if not as the spec says.", panel=None),
    ] = None,
    time_limit: TimeLimit = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[BatchStatus] | Result[BatchCost]:
    """Run a batch of fits from a spec. If it is interrupted, `resume` finishes it.

    Returns the batch's status, with its numbers of fits that are `done`, `failed` and `pending`; or with `dry_run`
    its size and its cost.

    Example:
        >>> samples = {"n": 20, "replicates": 3, "simulate": {"params": {"shape": 2, "scale": 100}}}
        >>> batch = tracker.run({"datasets": samples, "fits": {"model": ["weibull", "lognormal"]}}, seed=1)
        >>> batch["state"], batch["done"]
        ('done', 6)
    """
    where = _where(workers, scheduler, client, detach)
    return _launched(
        _plan_spec(spec, db, seed, replicates, traces, time_limit), db, where, progress, dry_run, detach
    )


def _plan_extension(
    batch: int, replicates: int, force: bool, db: Any, models: Any = (), methods: Any = (), **_: Any
) -> "PlannedBatch":
    from tracker.batches.planning import extension, own_code
    from tracker.store.database import open_database

    own = own_code.supplied(models, methods)
    with open_database(db) as database, database.reading() as connection:
        return extension.plan(connection, batch, replicates, own, force)


@overload
def extend(
    batch: int, replicates: int, *, dry_run: Literal[False] = False, **options: "Unpack[keys.extend]"
) -> Result[BatchStatus]: ...
@overload
def extend(
    batch: int, replicates: int, *, dry_run: Literal[True], **options: "Unpack[keys.extend]"
) -> Result[BatchCost]: ...
@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker extend 3 --replicates 1000",
    routes=["/batches/{batch}/extend"],
    plan=_plan_extension,
    failed=_some_failed,
)
def extend(
    batch: BatchId,
    replicates: Annotated[
        int,
        Option(
            "The replicates that each simulation is to have in all.",
            "N",
            noun="number of replicates",
            between=(1, limits.FITS),
            by_name=True,
        ),
    ],
    *,
    force: Annotated[
        bool, Option("Extend even under other software or changed code, and record that.")
    ] = False,
    dry_run: DryRun = False,
    detach: Detach = False,
    models: OwnModels = (),
    methods: OwnMethods = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[BatchStatus] | Result[BatchCost]:
    """Add replicates to a simulation study, by running only those that it lacks as a new batch.

    The study then equals one that was launched at that size, and a query on any of its batches covers it all.

    Returns what `run` does. If nothing is missing, that is the status of the batch that was named.

    Example:
        >>> samples = {"n": 20, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 100}}}
        >>> batch = tracker.run({"datasets": samples, "fits": {"name": "default"}}, seed=1)
        >>> tracker.extend(batch["batch"], replicates=5)["done"]
        3
    """
    where = _where(workers, scheduler, client, detach)
    planned = _plan_extension(batch, replicates, force, db, models, methods)
    if not planned.fits and not dry_run:
        warnings.warn(
            f"The study has the first {replicates:,} replicates already, so nothing was run.", stacklevel=3
        )
        return History(db).status(batch)
    for remark in planned.remarks:
        warnings.warn(remark, stacklevel=3)
    return _launched(planned, db, where, progress, dry_run, detach)


@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker resume 3 --workers 4",
    routes=["/batches/{batch}/resume"],
    not_served={"time_limit": "The batch is queued, and its fits keep their own time limit."},
    failed=_some_failed,
)
def resume(
    batch: AnyBatch = None,
    *,
    retry_failed: Annotated[bool, Option("Run the failed fits again too.")] = False,
    models: OwnModels = (),
    methods: OwnMethods = (),
    time_limit: TimeLimit = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[BatchStatus]:
    """Finish an interrupted or cancelled batch, from the database alone.

    A batch that uses your own code needs that named again, and one that was cancelled must be named itself.

    Returns the batch's status.
    """
    from tracker.batches import coordinator, queue
    from tracker.batches.planning import own_code
    from tracker.batches.planning.plan import checked_time_limit
    from tracker.batches.session import Session
    from tracker.store import batch_status, schema
    from tracker.store.database import open_database
    from tracker.store.lookup import require

    where, limit = Where(workers, scheduler, client), checked_time_limit(time_limit)
    where = where.in_processes() if limit else where
    own = own_code.supplied(models, methods)
    states: tuple[State, ...] = ("pending", "failed") if retry_failed else ("pending",)
    with open_database(db) as database:
        with database.reading() as connection:
            found = batch_status.status(
                connection, batch_status.latest_batch(connection, *states) if batch is None else batch
            )
            to_run = batch_status.references_used(connection, found["batch"], states)
            needed = queue.own_code_needed(connection, found["batch"], states) if to_run else {}
            launched_with = require(connection, schema.batches, found["batch"]).code or {}
        if batch is None and found["cancelled"]:
            raise InputError(
                f"Batch {found['batch']} was cancelled by {found['cancelled']['by']}, and no other is unfinished. "
                f"To take it up again: tracker resume {found['batch']}"
            )
        require_supplied(needed, own)
        for message in changes_since(launched_with, own):
            warnings.warn(message, stacklevel=3)
        if to_run:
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


@Operation(Effect.APPENDS, "Launch", example="tracker cancel 3", routes=["/batches/{batch}/cancel"])
def cancel(batch: BatchId, *, db: Db = None) -> Result[BatchStatus]:
    """Stop a queued, interrupted or running batch. Its finished fits are kept.

    Whoever is running the batch stops within seconds, and the other fits stay pending for `resume`.

    Returns the batch's status.
    """
    from sqlalchemy import Connection

    from tracker.store import batch_status
    from tracker.store.database import open_database, patiently

    def stop(connection: Connection) -> BatchStatus:
        found = batch_status.status(connection, batch)
        if not found["pending"]:
            raise InputError(
                f"Batch {found['batch']} has finished, so there is nothing to cancel. "
                f"`tracker retract --batch {found['batch']}` withdraws its fits."
            )
        batch_status.cancel(connection, found["batch"])
        return batch_status.status(connection, found["batch"])

    if batch is None:  # to `status`, that would be the newest
        raise InputError("Name the batch to cancel.")
    with open_database(db) as database:
        return of_batch(patiently(database.writing, stop))


@Operation(
    Effect.MAINTAINS,
    "Launch",
    example="tracker agent --once --workers 2",
    no_route="An agent is a process that an operator starts.",
)
def agent(
    *,
    once: Annotated[bool, Option("End when there is no batch left to take, and list those taken.")] = False,
    models: OwnModels = (),
    methods: OwnMethods = (),
    time_limit: TimeLimit = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Rows[BatchStatus]:
    """Run queued and interrupted batches, oldest first. Several agents can share a database.

    It leaves batches that use your own code, unless `methods` or `models` names it. Without `once` it runs until it is
    interrupted.

    Returns the status of each batch that it took.
    """
    from tracker.batches.agent import Agent
    from tracker.batches.coordinator import require_usable
    from tracker.batches.planning import own_code
    from tracker.batches.planning.plan import checked_time_limit
    from tracker.batches.session import Session
    from tracker.store.batch_status import status
    from tracker.store.database import open_database

    where, limit = Where(workers, scheduler, client), checked_time_limit(time_limit)
    where = where.in_processes() if limit else where
    own = own_code.supplied(models, methods)
    require_usable(db)
    with Session(where) as session, open_database(db, create=True) as database:
        working = Agent(database, session, own, limit, progress or silent)
        if not once:
            working.serve()
        numbers = sorted(set(iter(working.run_one, None)))
        with database.reading() as connection:
            taken = [status(connection, number) for number in numbers]
    shown_by = partial(batches.listing, if_none="There was no batch to take.")
    return results.rows(taken, View(shown_by, (), formats.without_specs))
