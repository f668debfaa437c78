"""Storing a new batch and running it: on a cluster, or without one if it is a lone small fit."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from tracker.batches import coordinator, jobs
from tracker.batches.cluster.session import Session
from tracker.batches.cluster.where import Where
from tracker.batches.ledger import Ledger
from tracker.batches.planning.planned import PlannedBatch
from tracker.batches.progress import Progress, silent
from tracker.batches.tasks import one_thread
from tracker.store import writing
from tracker.store.address import Target
from tracker.store.database import Database, open_database, usable_revision
from tracker.store.values import user


def require_usable(db: Target) -> None:
    """Try a database without creating it."""
    with Database(db, create=True) as database:
        if not database.is_sqlite or database.path.exists() or not database.path.parent.is_dir():
            usable_revision(database, create=True)


def _alone(ledger: Ledger, planned: PlannedBatch, progress: Progress) -> None:
    """The same job that a worker would run, and one write. A cluster would take longer to start."""
    with ledger.until_cancelled(), one_thread():
        progress("fits", 0, 1)
        job = next(jobs.pending(ledger, planned.seed, planned.own, None), None)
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
            if not (where.begins_here and planned.is_one_small_fit):
                require_usable(db)
                timed = any(plan.time_limit for series in planned.series for plan in series.plans)
                session = for_work.enter_context(
                    Session(where.in_processes(planned.fits) if timed else where)
                )
            database = for_reading.enter_context(open_database(db, create=True))
            with Ledger.of_new(database, planned) as ledger, coordinator.resumable(ledger, planned.own):
                if session is None:
                    _alone(ledger, planned, progress or silent)
                else:
                    coordinator.see_through(ledger, session, planned.own, None, progress or silent)
        yield database, ledger.batch_id


def launch(planned: PlannedBatch, db: Target, where: Where, progress: Progress | None) -> int:
    with launched(planned, db, where, progress) as (_, batch_id):
        return batch_id
