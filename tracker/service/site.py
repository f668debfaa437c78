"""The pages of the site, and what their forms do. A query's page shows its document, with a field for each option."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from tracker import limits
from tracker.answers.loading import fit_number
from tracker.documents import cautions, pages
from tracker.documents.lineage import title as lineage_title
from tracker.documents.plots import catalog as plots
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.documents.tree import Heading, Pictures, document
from tracker.errors import InputError, NotFound
from tracker.operations import catalog, results
from tracker.operations.catalog import OPERATIONS
from tracker.operations.history import History
from tracker.operations.steps import as_command
from tracker.service import forms, rendering, workload
from tracker.service.workload import Workload
from tracker.store import search
from tracker.store.address import Target
from tracker.store.database import DatabaseError, open_database
from tracker.store.records import BatchRow

PAGE = 50  # rows
LAST_PAGE = 40_000_000
# The forms on the pages of a fit and a batch: each one's operation, and where it then leads.
ACTIONS = {
    "/batches/{batch}/cancel": ("cancel", "/batches/{batch}"),
    "/fits/{fit}/notes": ("note", "/fits/{fit}#end"),
    "/fits/{fit}/decisions": ("choose", "/fits/{fit}"),
}


def _is_under_way(batch: BatchRow) -> bool:
    """Whether a batch's page should reload itself. Where work is accepted, agents take up interrupted batches too."""
    if batch["state"] == "interrupted":
        return rendering.has_forms() and not batch.get("set_aside")
    return batch["state"] in ("queued", "running", "stalled")


def _page_number(request: Request) -> int:
    text = request.query_params.get("page", "").strip() or "1"
    return limits.whole("Page", int(text) if text.isdecimal() and len(text) < 10 else text, 1, LAST_PAGE)


def filter_fields(operation: str, in_path: Mapping[str, Any]) -> forms.Fields:
    """Return the fields of a query's form: its options, but for those that the address and the paging give."""
    arguments = OPERATIONS[operation].arguments
    return {name: each for name, each in arguments.items() if name not in (*in_path, "limit", "offset")}


def _arguments(fields: forms.Fields, request: Request) -> dict[str, Any]:
    """Return what a form in the address asks for. A page ignores other parameters, since links collect them."""
    names = {name for each in fields.values() for name in (each.name, each.option.singular)}
    items = [(name, value.strip()) for name, value in request.query_params.multi_items() if name in names]
    return forms.as_arguments(fields, forms.gathered(fields, items))


class Site:
    """The pages, for one database."""

    def __init__(self, db: Target, load: Workload, accepting: bool) -> None:
        self.db, self.history = db, History(db)
        self.router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
        page = partial(load.route, self.router, "GET")
        page("/", "fits", "lookup")(self.fits)
        page("/fits/{fit}", "report", "drawing")(self.fit)
        page("/fits/{fit}/report", "report", "inference")(self.fit_report)
        page("/fits/{fit}/report/at", "report", "inference")(self.report_at)
        page("/fits/{fit}/lineage", "lineage", "drawing")(self.lineage)
        page("/fits/{fit}/attempts", "attempts", "lookup")(self.attempts)
        page("/fits/{fit}/attempts/{attempt}", "trace", "drawing")(self.trace)
        page("/fits/{fit}/plots/{kind}.svg", "plot", "drawing")(self.plot)
        page("/compare", "compare", "table")(self.compare)
        page("/solvers", "solvers", "table")(self.solvers)
        page("/batches", "batches", "lookup")(self.batches)
        page("/batches/{batch}", "report", "drawing")(self.batch)
        page("/batches/{batch}/report", "report", "inference")(self.batch_report)
        if accepting:
            page("/batches/{batch}/progress", "status", "lookup")(self.progress)
            for path, (operation, leads_to) in ACTIONS.items():
                load.route(self.router, "POST", path, operation, "writing")(
                    self._action(path, operation, leads_to)
                )

    def _shown(self, result: Any, particular: bool = True) -> dict[str, Any]:
        """Return a result's cautions and its document. A page about `particular` fits also checks their seals."""
        view = results.view_of(result)
        about = pages.with_seals(self.db, view.about) if particular else view.about
        body = [
            block for block in view.document(result) if not (isinstance(block, Heading) and block.depth == 1)
        ]
        return {"warnings": cautions.with_cautions([], about, view.verdicts), "body": body}

    def _query_page(self, title: str, template: str = "query", status: int = 200, **values: Any) -> Response:
        absent: dict[str, Any] = {"warnings": [], "fit": None, "fields": None, "mistake": None, "page": None}
        return HTMLResponse(rendering.render(template, title=title, **absent | values), status)

    def _listing(
        self,
        request: Request,
        operation: str,
        title: str,
        template: str,
        more: Callable[[Any, Mapping[str, Any]], dict[str, Any]],
        **in_path: Any,
    ) -> Response:
        """Return one page of a query's rows. A mistake is shown under the form, which keeps what was typed.

        `more` makes further values for the template from the rows and the query's arguments.
        """
        fields, number = filter_fields(operation, in_path), _page_number(request)
        sent = [(name, value) for name, value in request.query_params.multi_items() if name != "page"]
        # The form shows these values again.
        query = {name: ",".join(request.query_params.getlist(name)) for name in request.query_params}
        values: dict[str, Any] = {"fields": fields, "query": query, "fit": in_path.get("fit")}
        try:
            arguments = _arguments(fields, request) | in_path
            rows, count = self._rows(operation, arguments, (number - 1) * PAGE)
        except InputError as error:
            if isinstance(error, DatabaseError | NotFound) or not query:
                raise
            return self._query_page(title, status=400, mistake=str(error), **values)
        values |= {
            "page": number,
            "more": count > PAGE,
            "link": lambda to: "?" + urlencode([*sent, ("page", to)]),
        }
        return self._query_page(
            title,
            template,
            rows=rows,
            **values,
            **self._shown(rows, "fit" in arguments),
            **more(rows, arguments),
        )

    def _rows(self, operation: str, arguments: dict[str, Any], offset: int) -> tuple[Any, int]:
        """Return a page of rows, and a count that is above `PAGE` if more follow."""
        declared = OPERATIONS[operation]
        if arguments.get("columns"):
            # Each row must lead to its fit.
            arguments = arguments | {"columns": ["fit", *arguments["columns"]]}
        if "offset" in declared.arguments:
            return results.first_rows(
                catalog.call(declared, self.db, arguments | {"offset": offset, "limit": PAGE + 1}), PAGE
            )
        rows = catalog.call(declared, self.db, arguments)
        del rows[:offset]
        return results.first_rows(rows, PAGE)

    def fits(self, request: Request) -> Response:
        def further(rows: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
            """Read the figures by which the fits were found, where the table does not have them."""
            named = [
                key
                for key in search.figures_named(arguments.get("where"), arguments.get("sort"))
                if key.lower() != "b10"
            ]
            if "columns" in arguments or not named:
                return {"further": [{} for _ in rows]}
            with open_database(self.db) as database, database.reading() as connection:
                return {"further": search.pick_columns(connection, rows, named)}

        return self._listing(request, "fits", "Fits", "fits", further)

    def attempts(self, request: Request, fit: str) -> Response:
        number = fit_number(self.db, fit)
        return self._listing(
            request, "attempts", f"Attempts of fit {number}", "attempts", lambda *_: {}, fit=number
        )

    def solvers(self, request: Request) -> Response:
        return self._listing(request, "solvers", "Solvers", "query", lambda *_: {})

    def batches(self, request: Request) -> Response:
        return self._listing(
            request,
            "batches",
            "Batches",
            "batches",
            lambda rows, _: {"reloads": any(map(_is_under_way, rows))},
        )

    def compare(self, root: Annotated[list[str] | None, Query()] = None) -> Response:
        if not root:
            raise InputError("Tick the roots or fits to compare.")
        return self._query_page("Roots side by side", **self._shown(self.history.compare(*root)))

    def lineage(self, fit: str, at: Annotated[list[str] | None, Query()] = None) -> Response:
        subject = FitSubject(self.db, fit_number(self.db, fit), at=at)
        rows = self.history.lineage(subject.number, at=at)
        shown = self._shown(rows)
        shown["body"].append(Pictures(pages.pictures(subject, "lineage")))
        return self._query_page(lineage_title(rows), **shown)

    def trace(self, fit: str, attempt: int) -> Response:
        subject = FitSubject(self.db, fit_number(self.db, fit), attempt=attempt)
        shown = self._shown(self.history.trace(subject.number, attempt))
        (made,) = self.history.attempts(subject.number, offset=attempt - 1, limit=1)
        ended = f"{made['outcome']} on root {made['root']}" if made["root"] else made["outcome"]
        about = f"{made['solver']}, from start {made['start']} ({made['origin']}): {ended}."
        shown["body"] = document(about, Pictures(pages.pictures(subject, "traces")), shown["body"])
        return self._query_page(f"Attempt {attempt} of fit {subject.number}", fit=subject.number, **shown)

    def fit(self, fit: str) -> str:
        return rendering.render(
            "fit", **pages.of_fit(FitSubject(self.db, fit_number(self.db, fit)), quick=True)
        )

    def fit_report(self, fit: str) -> str:
        return pages.report(FitSubject(self.db, fit_number(self.db, fit)), as_command)

    def report_at(
        self, fit: str, column: Annotated[list[str], Query()], value: Annotated[list[str], Query()]
    ) -> str:
        """Return a regression's report, at the condition of use that the form on its page gives."""
        if not len(set(column)) == len(column) == len(value):
            raise InputError("Give one value for each covariate.")
        at = dict(zip(column, value, strict=True))
        return pages.report(FitSubject(self.db, fit_number(self.db, fit), at=at), as_command)

    def plot(self, fit: str, kind: str, attempt: int | None = None) -> Response:
        image = plots.image(FitSubject(self.db, fit_number(self.db, fit), attempt=attempt), kind)
        return Response(image, media_type="image/svg+xml")

    def batch(self, batch: int) -> str:
        """Return a batch's page. While it reloads itself it is kept light, and shows no results."""
        subject = BatchSubject(self.db, batch)
        reloads = _is_under_way(subject.status)
        found = [] if reloads else pages.of_batch(subject, quick=True)
        return rendering.render("batch_page", batch=subject.status, reloads=reloads, results=found)

    def batch_report(self, batch: int) -> str:
        return pages.report(BatchSubject(self.db, batch), as_command)

    def progress(self, batch: int) -> Response:
        """Return a page that reloads itself until there is a result to go to."""
        status = results.plain(self.history.status(batch))
        if _is_under_way(status):
            return HTMLResponse(rendering.render("batch_page", batch=status, reloads=True, results=[]))
        only = self.history.fits(batch=batch) if status["state"] == "done" and status["fits"] == 1 else []
        return RedirectResponse(f"/fits/{only[0]['fit']}" if only else f"/batches/{batch}", 303)

    def _action(self, path: str, operation: str, leads_to: str) -> Callable[[Request], Response]:
        fields = forms.fields_of(OPERATIONS[operation], path)

        def act(request: Request) -> Response:
            arguments = forms.arguments_of(fields, request)
            with workload.writing():
                result = catalog.call(OPERATIONS[operation], self.db, arguments)
            return RedirectResponse(leads_to.format_map(result), 303)

        return act
