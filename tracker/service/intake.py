"""From a planned batch to a batch in the queue, within the limits on what one request may ask for."""

import shlex
import threading
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from tracker import limits
from tracker.batches import queue
from tracker.batches.planning import spec
from tracker.batches.planning.plan import FitPlan, wanted_bounds
from tracker.batches.planning.planned import PlannedBatch, Series
from tracker.batches.planning.spec_format import Spec
from tracker.errors import InputError
from tracker.inference.bounds import DRAWN
from tracker.operations.declaration import Operation
from tracker.operations.history import History
from tracker.service import workload
from tracker.service.refusals import Refused
from tracker.store import patience
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.values import storable


def _require(asked: float, most: int, what: str) -> None:
    if asked > most:
        amount = f"{asked:,}" if asked < 10**15 else "so many"
        raise InputError(
            f"This server takes at most {most:,} {what}, not {amount}. Ask for less, or use the command."
        )


def require_few_resamples(arguments: Mapping[str, Any]) -> None:
    """Refuse a request for more resamples than a server draws."""
    if (arguments.get("resamples") or 0) > limits.REQUEST_RESAMPLES:
        raise InputError(
            f"This server takes at most {limits.REQUEST_RESAMPLES:,} resamples. Ask for fewer, or use the command."
        )


def _require_totals(cells: int, fits: int, rows: int) -> None:
    _require(cells, limits.REQUEST_CELLS, "pairs of a kind of dataset and a planned fit in one request")
    _require(fits, limits.REQUEST_FITS, "fits in one request")
    _require(rows, limits.REQUEST_ROWS, "rows of data in one request, counting each replicate")


def _require_small_spec(spec: Spec, replicates: int | None) -> None:
    """Refuse what shows before any file is read or sample drawn, which for a large spec would itself take long."""
    scenarios = datasets = rows = 0
    for data in spec.datasets:
        times = replicates or data.replicates if data.n else 1
        scenarios += data.scenarios or 1
        datasets += (data.scenarios or 1) * times
        rows += sum(data.n) * data.scenarios // len(data.n) * times if data.n else 0
    plans = sum(len(fits.model) * len(fits.components) * len(fits.starts or [None]) for fits in spec.fits)
    _require_totals(scenarios * plans, datasets, rows)


def _resamples(plan: FitPlan) -> Iterable[int]:
    yield from (test["resamples"] for test in plan.tests if test["method"] != "asymptotic")
    for wanted in map(wanted_bounds, plan.bounds):
        if wanted.request.method in DRAWN:
            yield wanted.request.resamples


def _allowed_plan(plan: FitPlan) -> FitPlan:
    model = plan.make_model()
    attempts = plan.search_options(model).planned_attempts(model)
    _require(attempts, limits.REQUEST_STARTS, "starts in one fit, counted once for each solver")
    _require(sum(_resamples(plan)), limits.REQUEST_RESAMPLES, "resamples in one fit")
    seconds = plan.time_limit or limits.REQUEST_FIT_SECONDS
    _require(seconds, limits.REQUEST_FIT_SECONDS, "seconds as the time limit of a fit")
    return replace(plan, time_limit=float(seconds))


def _rows(series: Series) -> int:
    use = series.use
    return series.replicates * (use.recipe["n"] if use.recipe else len(use.observations or ()))


def _allowed(planned: PlannedBatch) -> PlannedBatch:
    """Return the batch, if it is within the limits, with a time limit on every fit."""
    if not planned.fits:
        raise InputError("The study has those replicates already, so there is nothing to run.")
    cells = sum(len(series.plans) for series in planned.series)
    _require_totals(cells, planned.fits, sum(map(_rows, planned.series)))
    limited = [replace(each, plans=list(map(_allowed_plan, each.plans))) for each in planned.series]
    return replace(planned, series=limited)


_admitting = threading.Lock()  # or two requests could both take the last place in the queue


def planned(operation: Operation, arguments: Mapping[str, Any], db: Target) -> PlannedBatch:
    """Return the checked batch that an operation would launch, if a request may ask for so much. Nothing is stored."""
    assert operation.plan is not None, "it launches a new batch"
    given: dict[str, Any] = (
        {name: each.default for name, each in operation.arguments.items()} | dict(arguments) | {"db": db}
    )
    if "spec" in given:
        given["spec"] = spec.sent(given["spec"], given.pop("files", ()))
        _require_small_spec(given["spec"].spec, given["replicates"])
    return _allowed(operation.plan(**given))


def remarks(planned: PlannedBatch) -> list[str]:
    """Return what must be known of how a refit or an extension was planned."""
    carried = [f"Read as before, with {shlex.join(planned.carried)}."] if planned.carried else []
    return [storable(each) for each in (*carried, *planned.remarks)]


def require_room(db: Target, fits: int = 1) -> None:
    """Refuse work for which the queue has no room.

    It asks as a writer, so that a database which is locked refuses now, while nothing is in doubt.
    """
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
    """Queue a batch, and return its number once it is committed."""
    with _admitting:
        require_room(db, planned.fits)
        with workload.writing():
            return queue.enqueue(planned, db)


def requeue(db: Target, batch: int, retry_failed: bool = False) -> None:
    """Put a stopped batch back in the queue, if there is room for its fits."""
    status = History(db).status(batch)
    with _admitting:
        # The queue already counts the fits of any other batch.
        if status["cancelled"] or status["set_aside"] or retry_failed:
            require_room(db, status["pending"] + (status["failed"] if retry_failed else 0))
        with workload.writing():
            queue.requeue(db, batch, retry_failed)
