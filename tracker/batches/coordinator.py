"""The process that the user launched: it sees a batch to its end, and alone writes the results."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from tracker.batches.cluster.faults import ClusterError, ClusterLost
from tracker.batches.cluster.session import Session
from tracker.batches.ledger import Ledger
from tracker.batches.planning import own_models
from tracker.batches.progress import Progress
from tracker.batches.run import Run
from tracker.errors import TrackerError
from tracker.models.request import OwnModels
from tracker.store import batch_status, writing
from tracker.store.database import Database
from tracker.waiting import Wait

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


def see_through(
    ledger: Ledger, session: Session, own: OwnModels, time_limit: float | None, progress: Progress
) -> None:
    """Run the pending fits of a batch whose lease is held. `time_limit` stands in for that of each fit."""
    if ledger.last_holder_died and session.where.workers == "auto":  # a fit may have killed it
        session.move(session.where.in_processes())
    with ledger.until_cancelled():
        _passes(ledger, session, own, time_limit, progress)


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
        see_through(ledger, session, own, time_limit, progress)
