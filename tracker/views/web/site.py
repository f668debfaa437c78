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
from tracker.errors import InputError
from tracker.models.outcome import MEANINGS
from tracker.roots.choose import VERDICTS
from tracker.store.address import Target
from tracker.store.queries.rates import GROUPINGS
from tracker.views import pages
from tracker.views.plots import catalog
from tracker.views.plots.subjects import FitSubject

PAGE = 50
_NUMBERS = ("page", "fit", "batch", "dataset", "root")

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


def _paged(request: Request, template: str, fetch: Callable[..., Sequence[object]], **values: Any) -> str:
    page = _filters(request, "page").get("page", 1)
    rows, query = fetch(offset=(page - 1) * PAGE, limit=PAGE + 1), dict(request.query_params)
    paging = {
        "page": page,
        "more": len(rows) > PAGE,
        "link": lambda number: "?" + urlencode({**query, "page": number}),
    }
    return pages.render(template, True, rows=rows[:PAGE], query=query, **paging, **values)


def routes(db: Target, route_class: type[APIRoute] = APIRoute) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False, route_class=route_class)
    history = History(db)

    @router.get("/")
    def fits(request: Request) -> str:
        filters = _filters(
            request, "verdict", "overridden", "model", "tag", "dataset", "batch", "since", "until"
        )
        return _paged(request, "fits", partial(history.fits, **filters), verdicts=VERDICTS)

    @router.get("/fits/{fit}")
    def fit(fit: int) -> str:
        return pages.fit_page(fit, db, web=True)

    @router.get("/fits/{fit}/report")
    def fit_report(fit: int) -> str:
        return pages.fit_page(fit, db, web=False)

    @router.get("/fits/{fit}/attempts")
    def attempts(request: Request, fit: int) -> str:
        fetch = partial(history.attempts, fit, **_filters(request, "solver", "outcome", "root"))
        return _paged(request, "attempts", fetch, fit=fit, outcomes=["converged", *MEANINGS])

    @router.get("/fits/{fit}/attempts/{attempt}")
    def trace(fit: int, attempt: int) -> str:
        ((found, rows),) = FitSubject(db, fit, attempt=attempt).traced(1)
        return pages.render("trace", True, fit=fit, attempt=found, rows=rows)

    @router.get("/fits/{fit}/plots/{kind}.svg")
    def fit_plot(fit: int, kind: str, attempt: int | None = None) -> Response:
        return Response(catalog.image(FitSubject(db, fit, attempt=attempt), kind), media_type="image/svg+xml")

    @router.get("/compare")
    def compare(root: Annotated[list[str] | None, Query()] = None) -> str:
        if not root:
            raise InputError("Tick the roots or fits to compare.")
        return pages.render("compare", True, roots=history.compare(*root))

    @router.get("/solvers")
    def solvers(request: Request) -> str:
        rows = history.solvers(**_filters(request, "fit", "batch", "dataset", "model", "tag", "by"))
        return _paged(
            request, "solvers", lambda offset, limit: rows[offset : offset + limit], groupings=GROUPINGS
        )

    @router.get("/batches")
    def batches(request: Request) -> str:
        return _paged(request, "batches", history.batches)

    @router.get("/batches/{batch}")
    def batch(batch: int) -> str:
        return pages.batch_page(batch, db, web=True)

    @router.get("/batches/{batch}/report")
    def batch_report(batch: int) -> str:
        return pages.report(batch=batch, db=db)

    return router
