"""The pages of the web view."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from tracker import limits
from tracker.api.history import History
from tracker.api.names import fit_number
from tracker.documents import pages
from tracker.documents.plots import catalog
from tracker.documents.plots.subjects import FitSubject
from tracker.errors import InputError, NotFound
from tracker.models.vocabulary import OUTCOME_MEANINGS
from tracker.roots.rules import VERDICTS
from tracker.store.address import Target
from tracker.store.attempts import GROUPINGS
from tracker.store.database import DatabaseError
from tracker.views import rendering, searches

PAGE = 50
_OF_FITS = (
    *("where", "sort", "columns", "verdict", "overridden", "retracted"),
    *("model", "tag", "dataset", "batch", "since", "until"),
)
_NUMBERS = ("page", "batch", "root")

QueryArguments = dict[str, Any]  # for a method of `History`, which checks them


def _filters(request: Request, *names: str) -> QueryArguments:
    """These fields of the query string, as keyword arguments. A form's empty fields are left out."""
    given = {name: text for name in names if (text := request.query_params.get(name, "").strip())}
    return {
        name: limits.whole(
            name.capitalize(), int(text) if text.isdecimal() and len(text) < 10 else text, 1, 40_000_000
        )
        if name in _NUMBERS
        else text
        for name, text in given.items()
    }


def _paged(
    request: Request,
    template: str,
    fetch: Callable[..., Sequence[object]],
    searched: bool = False,
    **values: Any,
) -> Response:
    """A mistake in a search is shown under its form, which keeps what was typed."""
    page, query = _filters(request, "page").get("page", 1), dict(request.query_params)
    try:
        rows, mistake = fetch(offset=(page - 1) * PAGE, limit=PAGE + 1), None
    except InputError as error:
        if isinstance(error, DatabaseError | NotFound) or not (searched and query):
            raise
        rows, mistake = [], str(error)
    paging = {
        "page": page,
        "more": len(rows) > PAGE,
        "link": lambda number: "?" + urlencode({**query, "page": number}),
    }
    shown = rendering.render(
        template, True, rows=rows[:PAGE], query=query, mistake=mistake, **paging, **values
    )
    return HTMLResponse(shown, 400 if mistake else 200)


def routes(db: Target, route_class: type[APIRoute] = APIRoute) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False, route_class=route_class)
    history = History(db)

    @router.get("/")
    def fits(request: Request) -> Response:
        filters = _filters(request, *_OF_FITS)
        figures, columns = searches.telling(filters.get("where"), filters.get("sort")), filters.get("columns")
        filters["columns"] = ["fit", columns] if columns else searches.with_rows(figures) if figures else None
        fetch = partial(history.fits, **filters)
        return _paged(request, "fits", fetch, searched=True, verdicts=VERDICTS, figures=figures)

    @router.get("/fits/{fit}")
    def fit(fit: str) -> str:
        return pages.fit_page(fit_number(db, fit), db, web=True)

    @router.get("/fits/{fit}/report")
    def fit_report(fit: str) -> str:
        return pages.fit_page(fit_number(db, fit), db, web=False)

    @router.get("/fits/{fit}/report/at")
    def report_at(
        fit: str, column: Annotated[list[str], Query()], value: Annotated[list[str], Query()]
    ) -> str:
        """A regression's report, at the condition of use that the form on its page gives."""
        if not len(set(column)) == len(column) == len(value):
            raise InputError("Give one value for each covariate.")
        return pages.fit_page(fit_number(db, fit), db, web=False, at=dict(zip(column, value, strict=True)))

    @router.get("/fits/{fit}/lineage")
    def lineage(fit: str, at: Annotated[list[str] | None, Query()] = None) -> str:
        return pages.lineage_page(fit_number(db, fit), db, at)

    @router.get("/fits/{fit}/attempts")
    def attempts(request: Request, fit: str) -> Response:
        number = fit_number(db, fit)
        fetch = partial(history.attempts, number, **_filters(request, "solver", "outcome", "root"))
        return _paged(
            request, "attempts", fetch, fit=history.show(number), outcomes=["converged", *OUTCOME_MEANINGS]
        )

    @router.get("/fits/{fit}/attempts/{attempt}")
    def trace(fit: str, attempt: int) -> str:
        number = fit_number(db, fit)
        ((found, rows),) = FitSubject(db, number, attempt=attempt).traced(1)
        return rendering.render("trace", True, fit=history.show(number), attempt=found, rows=rows)

    @router.get("/fits/{fit}/plots/{kind}.svg")
    def fit_plot(fit: str, kind: str, attempt: int | None = None) -> Response:
        return Response(
            catalog.image(FitSubject(db, fit_number(db, fit), attempt=attempt), kind),
            media_type="image/svg+xml",
        )

    @router.get("/compare")
    def compare(root: Annotated[list[str] | None, Query()] = None) -> str:
        if not root:
            raise InputError("Tick the roots or fits to compare.")
        return rendering.render("compare", True, roots=history.compare(*root))

    @router.get("/solvers")
    def solvers(request: Request) -> Response:
        filters = _filters(request, "fit", "batch", "dataset", "model", "tag", "by", "where")

        def fetch(offset: int, limit: int) -> Sequence[object]:
            return history.solvers(**filters)[offset : offset + limit]

        return _paged(request, "solvers", fetch, searched=True, groupings=GROUPINGS, show=history.show)

    @router.get("/batches")
    def batches(request: Request) -> Response:
        return _paged(request, "batches", history.batches)

    @router.get("/batches/{batch}")
    def batch(batch: int) -> str:
        return pages.batch_page(batch, db, web=True)

    @router.get("/batches/{batch}/report")
    def batch_report(batch: int) -> str:
        return pages.report(batch=batch, db=db)

    return router
