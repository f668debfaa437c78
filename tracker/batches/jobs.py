"""A batch's pending fits as jobs, a page at a time, as the database has them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tracker.batches.ledger import Ledger
from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.simulation import Recipe
from tracker.batches.tasks import Job
from tracker.data.observations import Observations
from tracker.models.request import OwnModels
from tracker.store import batch_status, observations, writing

PAGE_FITS = 200
PAGE_ROWS = 200_000


def _data(ledger: Ledger, page: Sequence[Any], seed: int, own: OwnModels) -> dict[int, Observations]:
    """The datasets of a page of fits, by use, as many as are light to hold. Simulated ones are stored first."""
    found: dict[int, Observations] = {}
    drawn, rows = {}, 0
    for fit in page:
        if fit.use in found:
            continue
        if rows > PAGE_ROWS:
            break
        if fit.use in ledger.at_hand:
            found[fit.use] = ledger.at_hand[fit.use]
        elif fit.dataset_id is None:
            found[fit.use] = drawn[fit.use] = Recipe(**fit.recipe).draw(seed, fit.series, fit.replicate, own)
        else:
            found[fit.use] = ledger.read(partial(observations.load_observations, dataset_id=fit.dataset_id))
        rows += len(found[fit.use])
    if drawn:
        ledger.write(partial(writing.fill_uses, batch_id=ledger.batch_id, drawn=drawn))
    return found


def pending(ledger: Ledger, seed: int, own: OwnModels, time_limit: float | None) -> Iterator[Job]:
    after = -1
    while page := ledger.read(
        partial(batch_status.pending_fits, batch_id=ledger.batch_id, after=after, most=PAGE_FITS)
    ):
        data = _data(ledger, page, seed, own)
        for fit in (fit for fit in page if fit.use in data):
            after = fit.position
            plan = FitPlan(fit.model, fit.components, **fit.options)
            plan = replace(plan, time_limit=time_limit or plan.time_limit)
            yield Job(fit.id, fit.position, seed, plan, data[fit.use], own)
