"""The pages of a fit, a lineage and a batch, with their plots and bounds. Without links, a page is a report."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from tracker.answers import groups, predictions
from tracker.answers.questions import PredictionRequest
from tracker.api.arguments import At
from tracker.api.history import History
from tracker.api.inference import spreading
from tracker.batches.planning import own_models
from tracker.batches.where import Progress, Where
from tracker.documents.plots import catalog
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.errors import InputError
from tracker.inference.bounds import BoundRequest
from tracker.inference.fitted import Spread, spread_here
from tracker.models.catalog import of_maxima
from tracker.models.factors import Factor
from tracker.models.placeholders import at_options
from tracker.results import plain
from tracker.store.address import Target
from tracker.store.database import DatabaseError
from tracker.store.lookup import FitRef
from tracker.store.records import GroupFit, Prediction
from tracker.store.values import many, now
from tracker.views import lives as life_view
from tracker.views.rendering import is_under_way, render

MOST_CELLS = 60


@contextmanager
def _optional() -> Iterator[list[str]]:
    """For a part that the page's subject may lack, and that is then left out. The list receives the reason."""
    reasons: list[str] = []
    try:
        yield reasons
    except DatabaseError:  # it can be an InputError too, but says nothing of the subject
        raise
    except InputError as error:
        reasons.append(str(error))


def _for_plot(subject: FitSubject | BatchSubject, kind: str) -> FitSubject | BatchSubject:
    if isinstance(subject, FitSubject) and subject.at and catalog.without_use(subject, kind):
        return replace(subject, at=None)
    return subject


def _pictures(subject: FitSubject | BatchSubject, *kinds: str) -> dict[str, str]:
    """These plots, or else all, where the subject has them. As images they can run no script, whatever their text."""
    found = {}
    for kind in kinds or catalog.for_a_page(subject):
        with _optional():
            image = catalog.image(_for_plot(subject, kind), kind)
            found[kind] = "data:image/svg+xml;base64," + base64.b64encode(image).decode()
    return found


def _bounded(
    subject: FitSubject, question: PredictionRequest, method: str, spread: Spread
) -> tuple[list[Prediction], str | None]:
    """The rows, or why there are none."""
    with _optional() as reasons:
        return predictions.answer(subject.stored, question, BoundRequest(method), None, None, spread), None
    return [], reasons[0]


def _unset_factors(subject: FitSubject) -> Sequence[Factor]:
    """A regression's covariates, if its B-lives lack only a condition of use."""
    with _optional():
        if subject.record["chosen"] and not subject.at:
            return subject.fitted.model.factors
    return ()


def fit_page(
    number: int, db: Target, web: bool, model: Any = None, at: At = None, spread: Spread = spread_here
) -> str:
    """The web view's page must open at once, so its bounds are not calibrated."""
    fit, subject = plain(History(db).audit(number)), FitSubject(db, number, model, at=at)
    usual = (
        PredictionRequest.usual(fit["model"])
        if of_maxima(fit["model"])
        else PredictionRequest([0.01, 0.1, 0.5])
    )
    question = replace(usual, at=subject.in_use)  # a wrong --at is an error, not a remark
    lives, why = _bounded(subject, question, "profile" if web else "calibrated", spread)
    parameters = [] if web else _bounded(subject, PredictionRequest(parameters=True), "profile", spread)[0]
    unset = () if lives else _unset_factors(subject)
    return render(
        "fit",
        web,
        fit=fit,
        lives=lives,
        leading=life_view.of(fit),
        no_lives=why,
        parameters=[row for row in parameters if not row["conditional"]],
        asking_for_use=f"tracker report {number} {at_options(each.column for each in unset)}"
        if unset
        else None,
        unset_factors=unset,
        pictures=_pictures(subject) if fit["state"] == "done" else {},
        made=now(),
    )


def lineage_page(number: int, db: Target, at: At = None) -> str:
    rows, pictures = History(db).lineage(number, at=at), _pictures(FitSubject(db, number, at=at), "lineage")
    return render("lineage", True, rows=rows, pictures=pictures)


def _compared(subject: BatchSubject, spread: Spread) -> list[GroupFit]:
    with _optional():  # the model may be the user's own, and not named
        _, own = own_models.resolve(many(subject.model or ()))
        return groups.compared(subject.db, subject.groups, own, spread)
    return []


def batch_page(number: int, db: Target, web: bool, model: Any = None, spread: Spread = spread_here) -> str:
    history = History(db)
    batch = plain(history.status(number))
    running = is_under_way(batch)  # such a page reloads itself, so it is kept light
    cells = [] if running and web else history.summary(number)
    subject = BatchSubject(db, number, model=model)
    pictures = {} if running and web else _pictures(subject)
    values = {
        "cells": cells[:MOST_CELLS],
        "grouped": web and bool(subject.groups),
        "compared": _compared(subject, spread) if subject.groups and not web else [],
        "more": len(cells[MOST_CELLS:]),
        "solvers": history.solvers(batch=number),
    }
    return render("batch", web, batch=batch, pictures=pictures, made=now(), **values)


def report(
    fit: FitRef | None = None,
    *,
    batch: int | None = None,
    at: At = None,
    model: Any = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> str:
    """One self-contained HTML document on a fit or a batch. `at` is a regression's condition of use."""
    subject = catalog.subject_of(fit, batch, db, at=at)
    with spreading(Where(workers, scheduler, client), progress) as spread:
        if isinstance(subject, FitSubject):
            return fit_page(subject.number, db, False, model, at, spread)
        return batch_page(subject.number, db, False, model, spread)
