"""From a request's fields to a batch in the queue. The pages and the API both come through here."""

import threading
from typing import Any

from tracker import limits
from tracker.api.arguments import assignments
from tracker.api.fitting import batch_of_one
from tracker.api.reading import read
from tracker.batches import queue
from tracker.batches.planning import own_models, spec
from tracker.batches.planning.planned import PlannedBatch
from tracker.store import patience
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.records.datasets import Understanding
from tracker.views.web import allowance, workload
from tracker.views.web.fields import BatchFields, DataFields, FitFields
from tracker.views.web.refusals import Refused

_admitting = threading.Lock()  # or two requests could both take the last place in the queue


def understood(fields: DataFields) -> Understanding | list[Understanding]:
    own_models.only_ours([fields.model or ""])
    return read(fields.data, model=fields.model, regress=fields.regress, **fields.reading().given)


def planned_fit(fields: FitFields) -> PlannedBatch:
    (model,) = own_models.only_ours([fields.model or "weibull"])
    as_sent = {"regress", "solvers", "starts", "seed", "rule", "traces", "tags", "time_limit"}
    options: Any = {
        **fields.reading().given,
        **fields.model_dump(include=as_sent),
        "fix": assignments("fix", fields.fix),
        "thresholds": assignments("thresholds", fields.thresholds),
    }
    plan = {
        **fields.model_dump(include={"components", "sampling"}),
        "start": [assignments("start", [text]) for text in fields.start],
        "box": assignments("box", fields.box),
    }
    return allowance.allowed(batch_of_one(fields.data, model, options, **plan))


def planned_batch(fields: BatchFields, db: Target) -> PlannedBatch:
    written = spec.sent(fields.spec, fields.files)
    allowance.check_spec(written.spec, fields.replicates)
    overrides = (fields.seed, fields.replicates, fields.traces, fields.time_limit)
    return allowance.allowed(spec.load(written, db, *overrides))


def require_room(db: Target, fits: int = 1) -> None:
    """It asks as a writer, so that a database which is locked refuses now, while nothing is in doubt."""
    with (
        patience.at_most(workload.WRITE_LOCK_SECONDS),
        open_database(db) as database,
        database.writing() as connection,
    ):
        batches, waiting = queue.backlog(connection)
    if batches >= limits.QUEUE_BATCHES or waiting + fits > limits.QUEUE_FITS:
        raise Refused(
            429,
            f"The queue holds at most {limits.QUEUE_BATCHES:,} batches and {limits.QUEUE_FITS:,} fits, and has "
            f"{batches:,} and {waiting:,}. Nothing was stored. Send this again when some are done or cancelled.",
        )


def enqueue(planned: PlannedBatch, db: Target) -> int:
    """The batch's number, once it is committed."""
    with _admitting:
        require_room(db, planned.fits)
        with workload.writing():
            return queue.enqueue(planned, db)
