"""The coordinator: the process that launches or resumes a batch, sees it to its end, and alone writes its results."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from tracker.batches import run, selection
from tracker.batches.ledger import Ledger
from tracker.batches.planning import own_models
from tracker.batches.planning.planned import PlannedBatch
from tracker.batches.queue import is_selection
from tracker.batches.run import Dispatcher
from tracker.batches.session import Session
from tracker.batches.tasks import ClusterError, ClusterLost, one_thread
from tracker.batches.where import Progress, Where, silent
from tracker.errors import TrackerError
from tracker.models.request import OwnModels
from tracker.store import batch_status, writing
from tracker.store.address import Target
from tracker.store.database import Database, open_database, usable_revision
from tracker.store.values import user
from tracker.waiting import Wait

# The process that the user launched: it sees a batch to its end, and alone writes the results.


PASSES = 3  # that end with fits still pending


@contextmanager
def resumable(ledger: Ledger, own: OwnModels) -> Iterator[None]:
    """Whatever stops the work within says how to go on."""
    models = f" {own_models.as_options(own)}" if own else ""
    command = f"tracker resume {ledger.batch_id} --db {shlex.quote(ledger.database.label)}{models}"
    how = f"Finished fits are kept. To go on: {command}"
    try:
        yield
    except KeyboardInterrupt as stop:
        stop.add_note(how)
        raise
    except TrackerError as error:
        raise TrackerError(f"{error}\n{how}") from None


def _passes(
    ledger: Ledger, session: Session, own: OwnModels, limit: float | None, progress: Progress
) -> list[str]:
    """A pass can end with fits pending again, if the database has failed over to a copy that lagged."""
    passes, trying = 0, None
    messages: list[str] = []
    while (run := Dispatcher(ledger, session, own, limit, progress)).left:
        selects = is_selection(run.batch.spec)
        if passes == (PASSES + 1 if selects else PASSES):  # the fits that a selection adds take a pass
            raise TrackerError("The database does not keep what is written to it.")
        try:
            if elsewhere := run.run():
                session.move(elsewhere)
                continue
            if selects:
                spread = session.pool.spread(progress, "rounds of resamples")
                messages = selection.conclude(ledger, run.withheld, own, spread)
            passes += 1
        except ClusterError as loss:
            run.save([])
            if not isinstance(loss, ClusterLost):
                raise
            trying = Wait() if run.saved or trying is None else trying
            session.restore(loss, trying)
    return messages


def see_through(
    ledger: Ledger, session: Session, own: OwnModels, time_limit: float | None, progress: Progress
) -> list[str]:
    """Run the pending fits of a batch whose lease is held, and the second stage if the batch is a selection.

    `time_limit` stands in for that of each fit. Returns the warnings that the caller is to pass on to the user.
    """
    if ledger.last_holder_died and session.where.workers == "auto":  # a fit may have killed it
        session.move(session.where.in_processes())
    with ledger.until_cancelled():
        return _passes(ledger, session, own, time_limit, progress)


def work(
    database: Database,
    batch_id: int,
    own: OwnModels,
    session: Session,
    progress: Progress,
    retry_failed: bool = False,
    time_limit: float | None = None,
    revive: bool = False,
) -> None:
    """Take a batch's lease and see it through; with `revive`, even one that was cancelled."""
    with Ledger.taking(database, batch_id) as ledger, resumable(ledger, own):
        if revive:
            ledger.write(partial(batch_status.revive, batch_id=batch_id))
        if retry_failed:
            ledger.write(partial(writing.reopen_failed, batch_id=batch_id))
        messages = see_through(ledger, session, own, time_limit, progress)
    for message in messages:
        warnings.warn(message, stacklevel=1)


# Storing a new batch and running it: on a cluster, or without one if it is a lone small fit.


def require_usable(db: Target) -> None:
    """Try a database without creating it."""
    with Database(db, create=True) as database:
        if not database.is_sqlite or database.path.exists() or not database.path.parent.is_dir():
            usable_revision(database, create=True)


def _alone(ledger: Ledger, planned: PlannedBatch, progress: Progress) -> None:
    """The same job that a worker would run, and one write. A cluster would take longer to start."""
    with ledger.until_cancelled(), one_thread():
        progress("fits", 0, 1)
        job = next(run.pending_jobs(ledger, planned.seed, planned.own, None), None)
        finished = [job.run()] if job else []
        ledger.finish(partial(writing.save_fits, finished=finished, launched_by=user(), seed=planned.seed))


@contextmanager
def launched(
    planned: PlannedBatch, db: Target, where: Where, progress: Progress | None
) -> Iterator[tuple[Database, int]]:
    """Store a batch and run it. Then give its id, and the database, which is still open.

    Nothing is stored until both the database and the cluster have answered.
    """
    with ExitStack() as for_reading:
        with ExitStack() as for_work:
            session = None
            messages = []
            if is_selection(planned.spec) or not (where.begins_here and planned.is_one_small_fit):
                require_usable(db)
                timed = any(plan.time_limit for series in planned.series for plan in series.plans)
                session = for_work.enter_context(
                    Session(where.in_processes(planned.fits) if timed else where)
                )
            database = for_reading.enter_context(open_database(db, create=True))
            with Ledger.of_new(database, planned) as ledger, resumable(ledger, planned.own):
                if session is None:
                    _alone(ledger, planned, progress or silent)
                else:
                    messages = see_through(ledger, session, planned.own, None, progress or silent)
        for message in messages:
            warnings.warn(message, stacklevel=1)
        yield database, ledger.batch_id


def launch(planned: PlannedBatch, db: Target, where: Where, progress: Progress | None) -> int:
    with launched(planned, db, where, progress) as (_, batch_id):
        return batch_id
