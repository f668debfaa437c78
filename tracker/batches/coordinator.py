"""The coordinator: the process that launches or resumes a batch, sees it to its end, and alone writes its results.

`launch` stores a new batch and runs it, and `work` takes up a stored one. Both come to `see_through`, as an agent
does, unless the batch is a lone small fit, which is run on the spot.
"""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from tracker.batches import selection
from tracker.batches.ledger import Ledger
from tracker.batches.planning.planned import PlannedBatch
from tracker.batches.queue import is_selection
from tracker.batches.run import Dispatcher, pending_jobs
from tracker.batches.session import Session
from tracker.batches.tasks import ClusterError, ClusterLost, one_thread
from tracker.batches.where import Progress, Where, silent
from tracker.errors import TrackerError
from tracker.methods import OwnCode, as_options, supplying
from tracker.store import batch_status, writing
from tracker.store.address import Target
from tracker.store.database import Database, open_database, usable_revision
from tracker.store.values import user
from tracker.waiting import Wait

# A whole pass can end with fits pending again, if the database has failed over to a copy that lagged. After so
# many such passes the coordinator gives up.
PASSES = 3


def launch(planned: PlannedBatch, db: Target, where: Where, progress: Progress | None) -> int:
    """Store a batch, run it to its end, and return its id."""
    with launched(planned, db, where, progress) as (_, batch_id):
        return batch_id


@contextmanager
def launched(
    planned: PlannedBatch, db: Target, where: Where, progress: Progress | None
) -> Iterator[tuple[Database, int]]:
    """Store a batch and run it to its end. Then give the database, which is still open, and the batch's id.

    Nothing is stored until both the database and the cluster have answered.
    """
    with ExitStack() as for_reading:
        messages = []
        with ExitStack() as for_work:
            session = None
            if is_selection(planned.spec) or not (where.begins_here and planned.is_one_small_fit):
                require_usable(db)
                if any(plan.time_limit for series in planned.series for plan in series.plans):
                    where = where.in_processes(planned.fits)
                session = for_work.enter_context(Session(where))
            database = for_reading.enter_context(open_database(db, create=True))
            with Ledger.of_new(database, planned) as ledger, _saying_how_to_resume(ledger, planned.own):
                if session is None:
                    _run_without_cluster(ledger, planned, progress or silent)
                else:
                    messages = see_through(ledger, session, planned.own, None, progress or silent)
        for message in messages:
            warnings.warn(message, stacklevel=1)
        yield database, ledger.batch_id


def work(
    database: Database,
    batch_id: int,
    own: OwnCode,
    session: Session,
    progress: Progress,
    retry_failed: bool = False,
    time_limit: float | None = None,
    revive: bool = False,
) -> None:
    """Take the lease of a stored batch, and see the batch through. Raises `leases.Taken` if it is running.

    With `retry_failed` its failed fits are run again, unless they are retracted. With `revive` it is run even if
    it was cancelled or set aside. A `time_limit` replaces that of each fit.
    """
    with Ledger.taking(database, batch_id) as ledger, _saying_how_to_resume(ledger, own):
        if revive:
            ledger.write(partial(batch_status.revive, batch_id=batch_id))
        if retry_failed:
            ledger.write(partial(writing.reopen_failed, batch_id=batch_id))
        messages = see_through(ledger, session, own, time_limit, progress)
    for message in messages:
        warnings.warn(message, stacklevel=1)


def see_through(
    ledger: Ledger, session: Session, own: OwnCode, time_limit: float | None, progress: Progress
) -> list[str]:
    """Run the pending fits of a batch whose lease is held, and the second stage if the batch is a selection.

    The work moves to worker processes when it should, and reconnects to a cluster that is lost. A `time_limit`
    replaces that of each fit. Returns the warnings that the caller is to pass on to the user.
    """
    if ledger.last_holder_died and session.where.may_leave:  # a fit may have killed that process
        session.move(session.where.in_processes())
    messages: list[str] = []
    passes = 0
    without_progress: Wait | None = None  # since a loss of the cluster, with no fit saved
    with ledger.until_cancelled():
        while (dispatcher := Dispatcher(ledger, session, own, time_limit, progress)).left:
            selects = is_selection(dispatcher.batch.spec)
            if passes == (PASSES + 1 if selects else PASSES):  # the fits that a selection adds take a pass
                raise TrackerError("The database does not keep what is written to it.")
            try:
                if elsewhere := dispatcher.run():
                    session.move(elsewhere)
                    continue
                if selects:
                    spread = session.pool.spread(progress, "rounds of resamples")
                    messages = selection.conclude(ledger, dispatcher.withheld, own, spread)
                passes += 1
            except ClusterError as error:
                dispatcher.save()
                if not isinstance(error, ClusterLost):
                    raise
                if dispatcher.saved or without_progress is None:
                    without_progress = Wait()
                session.restore(error, without_progress)
    return messages


def require_usable(db: Target) -> None:
    """Raise the error that opening this database would, but do not create a SQLite file that could be created."""
    with Database(db, create=True) as database:
        can_be_created = database.is_sqlite and not database.path.exists() and database.path.parent.is_dir()
        if not can_be_created:
            usable_revision(database, create=True)


def _run_without_cluster(ledger: Ledger, planned: PlannedBatch, progress: Progress) -> None:
    """Run a lone small fit as a worker would, and store it in one write. A cluster would take longer to start."""
    with ledger.until_cancelled(), one_thread():
        progress("fits", 0, 1)
        job = next(pending_jobs(ledger, planned.seed, planned.own, None), None)
        finished = [replace(job.run(), methods=job.methods({}))] if job else []
        ledger.finish(partial(writing.save_fits, finished=finished, launched_by=user(), seed=planned.seed))


@contextmanager
def _saying_how_to_resume(ledger: Ledger, own: OwnCode) -> Iterator[None]:
    """Add the command that resumes the batch to any error of ours, or Ctrl-C, that stops the work within."""
    models = f" {as_options(supplying(own))}" if own else ""
    command = f"tracker resume {ledger.batch_id} --db {shlex.quote(ledger.database.label)}{models}"
    how = f"Finished fits are kept. To go on: {command}"
    try:
        yield
    except KeyboardInterrupt as stop:
        stop.add_note(how)
        raise
    except TrackerError as error:
        raise TrackerError(f"{error}\n{how}") from None
