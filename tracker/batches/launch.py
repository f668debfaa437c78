"""Storing a new batch and running it: on a cluster, or without one if it is a lone small fit."""

from functools import partial

from tracker.batches import coordinator, jobs
from tracker.batches.ledger import Ledger
from tracker.batches.planned import PlannedBatch
from tracker.batches.progress import Progress, silent
from tracker.batches.session import Session
from tracker.batches.tasks import one_thread
from tracker.batches.where import Where
from tracker.store.address import Target
from tracker.store.database import Database
from tracker.store.migrate import current, open_database
from tracker.store.values import user
from tracker.store.writing import results


def require_usable(db: Target) -> None:
    """Try a database without creating it."""
    with Database(db, create=True) as database:
        if not database.is_sqlite or database.path.exists() or not database.path.parent.is_dir():
            current(database, create=True)


def _alone(planned: PlannedBatch, db: Target, progress: Progress) -> int:
    """The same job that a worker would run, between two writes. A cluster would take longer to start."""
    with (
        open_database(db, create=True) as database,
        Ledger.of_new(database, planned) as ledger,
        coordinator.resumable(ledger, planned.own),
        ledger.until_cancelled(),
        one_thread(),
    ):
        progress("fits", 0, 1)
        job = next(jobs.pending(ledger, planned.seed, planned.own, None), None)
        finished = [job.run()] if job else []  # it may have been retracted already
        ledger.finish(partial(results.save, finished=finished, launched_by=user(), seed=planned.seed))
    return ledger.batch_id


def launch(planned: PlannedBatch, db: Target, where: Where, progress: Progress | None) -> int:
    """Store a batch and run it. Nothing is stored until both the database and the cluster have answered."""
    if where.begins_here and planned.is_one_small_fit:
        return _alone(planned, db, progress or silent)
    require_usable(db)
    if any(plan.time_limit for series in planned.series for plan in series.plans):
        where = where.in_processes(planned.fits)
    with (
        Session(where) as session,
        open_database(db, create=True) as database,
        Ledger.of_new(database, planned) as ledger,
        coordinator.resumable(ledger, planned.own),
    ):
        coordinator.see_through(ledger, session, planned.own, None, progress or silent)
    return ledger.batch_id
