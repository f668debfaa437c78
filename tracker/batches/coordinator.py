"""The process that the user launched: it sees a batch to its end, and alone writes the results."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from tracker.batches.faults import ClusterError, ClusterLost
from tracker.batches.ledger import Ledger
from tracker.batches.pool import Progress
from tracker.batches.run import Run
from tracker.batches.session import Session
from tracker.errors import TrackerError
from tracker.models.request import OwnModels
from tracker.store.database import Database
from tracker.store.writing import batches
from tracker.waiting import Wait

PASSES = 3  # that end with fits still pending


@contextmanager
def _resumable(database: Database, batch_id: int, own: OwnModels) -> Iterator[None]:
    models = "".join(f" --model {name}" for name in own)
    how = f"Finished fits are kept. To go on: tracker resume {batch_id} --db {shlex.quote(database.label)}{models}"
    try:
        yield
    except KeyboardInterrupt as stop:
        stop.add_note(how)
        raise
    except TrackerError as error:
        raise TrackerError(f"{error}\n{how}") from None


def _see_through(
    ledger: Ledger, session: Session, own: OwnModels, limit: float | None, progress: Progress
) -> None:
    """A pass can end with fits pending again, if the database has failed over to a copy that lagged."""
    passes, trying = 0, None
    while (run := Run(ledger, session, own, limit, progress)).left:
        if passes == PASSES:
            raise TrackerError("The database does not keep what is written to it.")
        try:
            if elsewhere := run.run():
                session.move(elsewhere)
            else:
                passes += 1
        except ClusterError as loss:
            run.save([])
            if not isinstance(loss, ClusterLost):
                raise
            trying = Wait() if run.saved or trying is None else trying
            session.restore(loss, trying)


def work(
    database: Database,
    batch_id: int,
    own: OwnModels,
    session: Session,
    progress: Progress,
    retry_failed: bool = False,
    time_limit: float | None = None,
) -> None:
    """`time_limit` stands in for that of each fit."""
    with Ledger(database, batch_id) as ledger, _resumable(database, batch_id, own):
        if retry_failed:
            ledger.write(partial(batches.reopen_failed, batch_id=batch_id))
        if ledger.last_holder_died and session.where.workers == "auto":  # a fit may have killed it
            session.move(session.where.in_processes())
        _see_through(ledger, session, own, time_limit, progress)
