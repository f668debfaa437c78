"""The pages of a fit and of a batch, with their plots and bounds. Without the site's links, a page is a report."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from sqlalchemy import Connection

from tracker.answers import groups, studies
from tracker.answers.lineage import generation
from tracker.answers.predictions import answer
from tracker.answers.questions import PredictionRequest
from tracker.audit.seals import sealed_audit
from tracker.batches.planning import own_code
from tracker.batches.summary import summarize
from tracker.documents import (
    audits,
    batches,
    cautions,
    comparisons,
    fits,
    lineage,
    listings,
    predictions,
    words,
)
from tracker.documents import studies as study_documents
from tracker.documents.plots import catalog
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.documents.renderers import Wording, as_html
from tracker.documents.tree import (
    Document,
    Heading,
    Part,
    Pictures,
    document,
    quoting,
    sentence,
    step,
)
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.inference.bounds import BoundRequest
from tracker.models.factors import Factor
from tracker.roots.rounds import Spread, spread_here
from tracker.store.address import Target
from tracker.store.comparisons import lineage_members, ranking
from tracker.store.database import DatabaseError, open_database
from tracker.store.fits import listing, show
from tracker.store.records import Prediction, RankedFit
from tracker.store.seals import verify
from tracker.store.search import Filter
from tracker.store.values import now

MOST_CELLS = 60
FEW_FITS = 50  # in a batch whose page is about each of them


@cache
def _environment(packages: tuple[str, ...]) -> Environment:
    def finalize(value: object) -> object:
        if value is None:
            return words.NONE
        return words.harmless(value) if type(value) is str else value

    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in packages]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=finalize,
    )
    environment.globals.update(
        audits=audits,
        batches=batches,
        cautions=cautions,
        figures=figures,
        fits=fits,
        listings=listings,
        predictions=predictions,
        words=words,
        quoting=quoting,
        step=step,
        sentence=sentence,
        Pictures=Pictures,
    )
    return environment


def render(
    template: str,
    wording: Wording,
    site: str | None = None,
    arranged: Callable[[Document], Document] = list,
    **values: object,
) -> str:
    """Fill a template, within which `html` renders the parts of a document.

    For a page of the site, `site` is the package that has its further templates, and `arranged` gives each document
    as it is to be shown.
    """

    def html(*parts: Part) -> Markup:
        return Markup(as_html(arranged(document(*parts)), wording))

    environment = _environment(("tracker.documents", site) if site else ("tracker.documents",))
    return environment.get_template(f"{template}.html").render(
        html=html, web=site is not None, made=now(), **values
    )


@contextmanager
def _optional() -> Iterator[list[str]]:
    """Leave out a part that the page's subject may lack. The list receives the reason."""
    reasons: list[str] = []
    try:
        yield reasons
    except DatabaseError:  # it can be an InputError too, but says nothing of the subject
        raise
    except InputError as error:
        reasons.append(str(error))


def pictures(subject: FitSubject | BatchSubject, *kinds: str) -> dict[str, bytes]:
    """Return as SVG these plots, or else all that suit a page, where the subject has them."""
    found = {}
    for kind in kinds or catalog.for_a_page(subject):
        with _optional():
            if isinstance(subject, FitSubject) and subject.at and catalog.without_use(subject, kind):
                found[kind] = catalog.image(replace(subject, at=None), kind)
            else:
                found[kind] = catalog.image(subject, kind)
    return found


def _bounded(
    subject: FitSubject, asked: PredictionRequest, method: str, spread: Spread
) -> tuple[list[Prediction], str | None]:
    """Return the rows, or why there are none."""
    with _optional() as reasons:
        return answer(subject.stored, asked, BoundRequest(method), None, None, spread), None
    return [], reasons[0]


def _unset_factors(subject: FitSubject) -> Sequence[Factor]:
    """Return a regression's covariates, if its B-lives lack only a condition of use."""
    with _optional():
        if subject.record["chosen"] and not subject.at:
            return subject.fitted.model.factors
    return ()


def _succession(subject: FitSubject) -> Document:
    """Say which fit this one repeats and which repeat it, with what a refit should be known not to have kept."""
    with _optional(), subject.reading() as connection:
        if len(members := lineage_members(connection, subject.number)) > 1:
            uuid = subject.record["uuid"]
            later = [each.fit for each in members if each.parent == uuid]
            return lineage.on_a_page(generation(connection, subject.number), later)
    return []


def of_fit(subject: FitSubject, quick: bool, spread: Spread = spread_here) -> dict[str, Any]:
    """Return the values of the template `fit`. A `quick` page must open at once, so its bounds are not calibrated."""
    with subject.reading() as connection:
        fit = sealed_audit(connection, subject.number)
    usual = (
        PredictionRequest([0.01, 0.1, 0.5])
        if figures.of(fit["model"]).has_lives
        else PredictionRequest.usual(fit["model"])
    )
    asked = replace(usual, at=subject.in_use)  # a wrong --at is an error, not a remark
    lives, why = _bounded(subject, asked, "profile" if quick else "calibrated", spread)
    parameters = [] if quick else _bounded(subject, PredictionRequest(parameters=True), "profile", spread)[0]
    return {
        "fit": fit,
        "succession": _succession(subject) if fit["state"] == "done" else [],
        "lives": lives,
        "no_lives": why,
        "parameters": [row for row in parameters if not row["conditional"]],
        "unset_factors": () if lives else _unset_factors(subject),
        "pictures": pictures(subject) if fit["state"] == "done" else {},
    }


def with_seals(db: Target, about: Sequence[cautions.Standing]) -> list[cautions.Standing]:
    """Return these fits, each with any `alterations` that its seal shows."""
    with open_database(db) as database, database.reading() as connection:
        return [{**fit, **verify(connection, fit["fit"])[0]} for fit in about]


def _groups(subject: BatchSubject, quick: bool, spread: Spread) -> Document:
    with _optional():  # the model may be the user's own, and not named
        own = own_code.supplied(subject.model)
        compared = groups.compared(
            subject.db, subject.groups, own, spread, "profile" if quick else "calibrated", not quick
        )
        more = sentence(
            step("report", batch=subject.number),
            " has calibrated bounds, and tests whether the groups differ.",
        )
        return document(Heading("Groups", 2), comparisons.group_findings(compared), more if quick else None)
    return []


def of_ranking(connection: Connection, ranked: Sequence[RankedFit]) -> Document:
    """Return a ranking for a page. It begins with any warning that its fits pool what should be kept apart."""
    pooled = show(connection, ranked[0]["fit"])["data"]["pooled"]
    return document(cautions.of_pooling(pooled), comparisons.ranking(ranked, [], [], False))


def _ranking(subject: BatchSubject) -> Document:
    with _optional(), subject.reading() as connection:
        if "select" in subject.status["spec"]:
            ranked = ranking(connection, subject.number, "bic")
            return document(Heading("Ranking", 2), of_ranking(connection, ranked))
    return []


def _particular_fits(subject: BatchSubject) -> Sequence[cautions.Standing]:
    """Return the fits whose cautions lead a batch's page: all of them if they are few or are groups.

    The figures of a larger batch are averages, so it gets only the caution on overrides, and no seal is checked.
    """
    with subject.reading() as connection:
        first = listing(connection, Filter(batch=subject.number, retracted=None), FEW_FITS + 1)
        if len(first) > FEW_FITS and not subject.groups:
            return cautions.but_for_verdicts(
                listing(connection, Filter(batch=subject.number, overridden=True))
            )
    return with_seals(subject.db, first[::-1] if len(first) <= FEW_FITS else subject.groups)


def _measures(subject: BatchSubject) -> Document:
    """Return the tables of a study, if the batch is of one that is small enough for a page."""
    with _optional():
        study = subject.study
        if len(study.cells) <= MOST_CELLS:
            keys = studies.group_keys(study, None)
            return document(
                Heading("Measures", 2),
                study_documents.cautions(study),
                study_documents.measures(keys, study, False, studies.measures(study, keys)),
            )
    return []


def of_batch(subject: BatchSubject, quick: bool, spread: Spread = spread_here) -> dict[str, Any]:
    """Return the values of the template `batch`. A `quick` page draws no resamples."""
    solvers, plots = subject.solver_rates(), pictures(subject)
    cells = [summarize(cell) for cell in subject.cells[:MOST_CELLS]]
    # A cell sums up many fits, or sets one against the truth. Any other fit speaks for itself.
    has_cells = any(
        cell["done"] > 1 or any(each["truth"] for each in cell["params"].values()) for cell in cells
    )
    found = _groups(subject, quick, spread) if subject.groups else _ranking(subject)
    if not (found or has_cells):
        found = document(Heading("Fits", 2), listings.fits(subject.fits[:MOST_CELLS][::-1]))
    more = sentence(
        step("summary", batch=subject.number), f" has {len(subject.cells) - MOST_CELLS} more cells."
    )
    body = document(
        found,
        _measures(subject),
        [Heading("Solvers", 2), comparisons.solvers(solvers)] if solvers else None,
        [Heading("Plots", 2), Pictures(plots)] if plots else None,
        [Heading("Cells", 2), batches.summary(cells)] if has_cells else None,
        more if len(subject.cells) > MOST_CELLS else None,
    )
    pooled = cautions.of_mixed_methods(subject.mixed_methods)
    warnings = cautions.with_cautions([], _particular_fits(subject), others=pooled)
    return {"batch": subject.status, "warnings": warnings, "results": body}


def report(subject: FitSubject | BatchSubject, wording: Wording, spread: Spread = spread_here) -> str:
    """Return one self-contained HTML document on a fit or a batch."""
    if isinstance(subject, FitSubject):
        return render("fit", wording, **of_fit(subject, False, spread))
    return render("batch", wording, **of_batch(subject, False, spread))
