"""What `select` does once its models are fitted: it tries those that their edges name, and tests the simpler."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from uuid import uuid4

from tracker.batches import coordinator
from tracker.batches.planning.plan import FitPlan
from tracker.batches.session import Session
from tracker.batches.stored import StoredFit
from tracker.batches.where import Progress, Where, silent
from tracker.errors import InputError
from tracker.inference import gof
from tracker.inference.fitted import Spread
from tracker.models.request import OwnModels
from tracker.models.vocabulary import EARLY, ROOTED
from tracker.store import fits, writing
from tracker.store.database import Database, patiently
from tracker.store.search import Filter


def _done(database: Database, batch_id: int, own: OwnModels) -> list[StoredFit]:
    with database.reading() as connection:
        rows = fits.listing(connection, Filter(batch=batch_id, state="done"))
        return [StoredFit.load(connection, row["fit"], own) for row in reversed(rows)]


def _named_by_edges(fit: StoredFit) -> Iterator[FitPlan]:
    """Where an edge wins, a plan for each that bears on the verdict and is the maximum of a model."""
    for edge in fit.record["edges"] if "edge" in fit.record["concerns"] else ():
        fix = edge["fix"] | edge["stand_in"]
        fits_it = edge["model"] and edge["kind"] in (*ROOTED, EARLY) and len(fix) < len(edge["params"] | fix)
        if fits_it and (edge["role"] in ("top", "rival") or edge["favoured"]):
            named = replace(fit.job.plan, model=edge["params_of"], components=edge["components"], fix=fix)
            yield replace(named, solvers=()).checked()


def fit_edges(
    database: Database, batch_id: int, own: OwnModels, where: Where, progress: Progress | None
) -> None:
    """Add to the batch each model that a winning edge names and that it lacks."""
    done = _done(database, batch_id, own)
    models, added = [(fit.record["group"], fit.fitted.model) for fit in done], []
    for fit in done:
        for plan in _named_by_edges(fit):
            group, model = fit.record["group"], plan.make_model()
            if not any(its == group and model.same_as(other) for its, other in models):
                models.append((group, model))
                added.append((fit.record["fit"], plan.stored()))
    for beside, planned in added:
        patiently(
            database.writing, partial(writing.append_fit, uuid=str(uuid4()), beside=beside, planned=planned)
        )
    if added:
        with Session(where) as session:
            coordinator.work(database, batch_id, own, session, progress or silent)


def test_nested(database: Database, batch_id: int, own: OwnModels, resamples: int, spread: Spread) -> None:
    """Test each model against the next simpler one, and store the test with the larger fit."""
    done = _done(database, batch_id, own)
    pairs = [(smaller, larger) for larger in done if (smaller := larger.nested(done))]
    if not pairs:
        warnings.warn(
            "Nothing was tested. --resamples tests a model against the same with a component fewer, or without "
            "its limited share, and both must be among the fits, with the same fixed values.",
            stacklevel=3,
        )
    for smaller, larger in pairs:
        try:
            test = gof.likelihood_ratio(
                smaller.fitted, larger.fitted, resamples, smaller.job.problem().seed, spread
            )
        except InputError as error:
            warnings.warn(
                f"No test of fit {smaller.record['fit']} against fit {larger.record['fit']}. {error}",
                stacklevel=3,
            )
            continue
        writing.add_tests(database, larger.record["fit"], [test], larger.job.seed)
