"""The site: the pages that are laid out by hand, and a page from its declaration for every other place."""

from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from tracker import limits
from tracker.answers.loading import fit_number, spreading
from tracker.batches.where import Progress, Where
from tracker.documents import batches, cautions, lineage, listings, pages, words
from tracker.documents.plots import catalog as plots
from tracker.documents.plots import probability, style
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.documents.tree import (
    Column,
    Hyperlink,
    Pictures,
    Table,
    TableControls,
    Tick,
    document,
    prose,
    quoting,
    short,
)
from tracker.errors import InputError, NotFound
from tracker.fitting import figures
from tracker.operations import results
from tracker.operations.catalog import OPERATIONS
from tracker.operations.declaration import Effect
from tracker.operations.history import History
from tracker.operations.steps import as_command
from tracker.options import many
from tracker.service import controls, forms, rendering, workload
from tracker.service.jobs import Outdated
from tracker.service.operation_pages import PATIENCE_SECONDS, OperationPage, shown, subject_of
from tracker.service.places import PLACES, SitePlace
from tracker.service.refusals import Refused
from tracker.service.tables import PAGE, Tables
from tracker.service.uploads import Held
from tracker.service.workload import Workload
from tracker.store import observations, search
from tracker.store.address import Target
from tracker.store.comparisons import rankings_of_dataset
from tracker.store.database import DatabaseError, open_database
from tracker.store.records import BatchRow, FitRow

MOST_RANKED = 200  # fits of a dataset
# The fields of the forms on a fit's page, each with the operation that declares it.
_OF_A_FIT = {"at": "predict", "text": "note", "root": "choose", "reason": "choose"}
_FILTERS = {
    name: each for name, each in OPERATIONS["fits"].arguments.items() if name not in ("limit", "offset")
}


def _is_under_way(batch: BatchRow) -> bool:
    """Whether a batch's page should reload itself. Where work is accepted, agents take up interrupted batches too."""
    if batch["state"] == "interrupted":
        return rendering.has_forms() and not batch.get("set_aside")
    return batch["state"] in ("queued", "running", "stalled")


def _typed(fields: forms.Fields, request: Request) -> dict[str, list[str]]:
    """Return what a form in the address says. A page ignores other parameters, since links collect them."""
    return controls.typed_in(fields, controls.with_conditions_joined(forms.sent(request)))


def _fits_table(
    rows: Sequence[FitRow], further: Sequence[Mapping[str, Any]], cancelled: set[int], ticked: Sequence[str]
) -> Table:
    """Return the usual table of fits. A phone shows its first columns, so those have the verdict and B10."""
    body = []
    for row, own in zip(rows, further, strict=True):
        number, is_cancelled = row["fit"], row["state"] == "pending" and row["batch"] in cancelled
        tick = Tick(str(number), f"Compare fit {number}", str(number) in ticked) if row["chosen"] else None
        standing = listings.standing(
            "cancelled" if is_cancelled and not row["retracted"] else words.standing(row)
        )
        body.append(
            [
                replace(listings.fit_link(number, f"Fit {number}"), tick=tick),
                replace(standing, text=f"{standing.text}, overridden") if row["overridden"] else standing,
                words.figure(row["b10"] if figures.of(row["model"]).has_lives else None),
                *(listings.value_cell(key, value) for key, value in own.items()),
                words.model(row),
                listings.dataset_link(row["dataset"], row["name"]),
                words.loglik(row["loglik"]),
                words.moment(row["created"]),
                ", ".join(row["tags"]),
            ]
        )
    rest: list[Column | str] = [prose("model"), prose("data"), "loglik", short("launched"), prose("tags")]
    return Table([short("fit"), short("verdict"), "B10", *further[0], *rest], body)


def _sorted_by_the_store(table: Table, tables: Tables, sort: str) -> Table:
    """Give a table of fits the links by which the database sorts all that match. Each heading is a key."""
    keys = [column.title.lower() if column.title == "B10" else column.title for column in table.columns]
    unsortable = {*search.SINGULARS, *search.SINGULARS.values(), "regress", "equal"}
    orders = [
        None if key in unsortable else tables.address(sort=f"-{key}" if sort == key else key) for key in keys
    ]
    place = keys.index(sort.removeprefix("-")) + 1 if sort.removeprefix("-") in keys else 0
    footer = [Hyperlink("Download all that match as CSV", tables.address(format="csv"))]
    return replace(
        table, controls=TableControls("fits", orders, -place if sort.startswith("-") else place, footer)
    )


class Site:
    """The pages, for one database."""

    def __init__(self, db: Target, load: Workload, held: Held, accepting: bool) -> None:
        self.db, self.history, self.jobs = db, History(db), load.jobs
        self.router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
        by_hand: list[tuple[str, str, str, workload.Endpoint]] = [
            ("/", "fits", "lookup", self.fits),
            ("/fits/{fit}", "report", "drawing", self.fit),
            ("/fits/{fit}/report", "report", "inference", self.report),
            ("/fits/{fit}/report/at", "report", "inference", self.report_at),
            ("/fits/{fit}/attempts/{attempt}", "trace", "drawing", self.trace),
            ("/fits/{fit}/lineage", "lineage", "drawing", self.lineage),
            ("/fits/{fit}/plots/{kind}.svg", "plot", "drawing", self.plot),
            ("/batches", "batches", "lookup", self.batches),
            ("/batches/{batch}", "report", "drawing", self.batch),
            ("/batches/{batch}/report", "report", "inference", self.report),
            ("/batches/{batch}/progress", "status", "lookup", self.progress),
            ("/datasets/{dataset}", "dataset", "drawing", self.dataset),
        ]
        route = partial(load.route, self.router)
        for path, operation, lane, endpoint in by_hand:
            route("GET", path, operation, lane)(endpoint)
        taken = {"/uploads", *(path for path, *_ in by_hand)}
        for place in PLACES:
            if place.path not in taken and (accepting or not place.writes):
                self._add(load, place, OperationPage(place, db, load.jobs, held), accepting)
        if accepting:
            route("POST", "/jobs/{job}/cancel", "status", "lookup")(self.stop_job)

    def _add(self, load: Workload, place: SitePlace, page: OperationPage, accepting: bool) -> None:
        operation = page.operation
        lane: str = (
            "lookup" if page.is_long or place.writes or "limit" in operation.arguments else operation.cost
        )
        load.route(self.router, "GET", place.path, operation.name, lane)(page.get)
        if accepting and (place.writes or page.saves):
            lane = "upload" if operation.effect is Effect.LAUNCHES else "writing"
            load.route(self.router, "POST", place.path, operation.name, lane)(page.post)

    def _cancelled(self, rows: Sequence[Mapping[str, Any]]) -> set[int]:
        """Return the cancelled batches among those of the fits that have not run."""
        waiting = {row["batch"] for row in rows if row["state"] == "pending"}
        return {batch for batch in waiting if self.history.status(batch)["cancelled"]}

    def _listed_fits(
        self, arguments: dict[str, Any], tables: Tables, ticked: Sequence[str]
    ) -> dict[str, Any]:
        """Return the values of the template for one page of the fits that match."""
        columns, sort = arguments.pop("columns", None), ",".join(many(arguments.get("sort", ())))
        rows = self.history.fits(**arguments, offset=(tables.page - 1) * PAGE, limit=PAGE)
        named = [key for key in search.figures_named(arguments.get("where"), sort) if key.lower() != "b10"]
        with open_database(self.db) as database, database.reading() as connection:
            total = search.count(connection, search.Filter.of_options(**arguments))
            picked = search.pick_columns(connection, rows, ["fit", *(columns or named)])
        values = {"total": total, "warnings": cautions.with_cautions([], rows, verdicts=bool(columns))}
        if not rows:
            return values | {"body": document("No fit matches."), "earlier": ticked}
        if columns:
            (table,) = listings.columns(picked)
            assert isinstance(table, Table)
        else:
            further = [{key: value for key, value in row.items() if key != "fit"} for row in picked]
            table = _fits_table(rows, further, self._cancelled(rows), ticked)
        here = set() if columns else {str(row["fit"]) for row in rows}
        earlier = [each for each in ticked if each not in here]
        return values | {"body": [_sorted_by_the_store(table, tables, sort)], "earlier": earlier}

    def fits(self, request: Request) -> Response:
        """Return one page of the fits. A mistake is shown under the form, which keeps what was typed."""
        typed, tables = _typed(_FILTERS, request), Tables(request.query_params.multi_items())
        values: dict[str, Any] = {
            "filters": [controls.control(each, typed) for each in _FILTERS.values()],
            "typed": typed,
            "page": tables.page,
            "size": PAGE,
        }
        try:
            stripped = [(name, value.strip()) for name in typed for value in typed[name]]
            arguments = forms.as_arguments(_FILTERS, forms.gathered(_FILTERS, stripped))
            if (wanted := request.query_params.get("format")) in rendering.FORMATS:
                if len(rows := self.history.fits(**arguments, limit=limits.WEB_ROWS + 1)) > limits.WEB_ROWS:
                    raise InputError(f"The site downloads at most {limits.WEB_ROWS:,} rows. Ask for fewer.")
                return rendering.download(rows, wanted, "fits", [])
            ticked = list(dict.fromkeys(request.query_params.getlist("root")))
            return rendering.page(
                "fits", mistake=None, **values, **self._listed_fits(arguments, tables, ticked)
            )
        except InputError as error:
            if isinstance(error, DatabaseError) or not typed:
                raise
            return rendering.page("fits", 400, warnings=[], mistake=error, **values)

    def fit(self, request: Request, fit: str) -> Response:
        """Return a fit's page. A regression's has its B-lives if the address gives a condition of use."""
        subject, tables = subject_of(self.db, "fit", fit), Tables(request.query_params.multi_items())
        fields = {name: OPERATIONS[operation].arguments[name] for name, operation in _OF_A_FIT.items()}
        typed, mistake = _typed(fields, request), None
        try:
            values = pages.of_fit(FitSubject(self.db, subject.number, at=typed.get("at")), quick=True)
        except InputError as error:
            if isinstance(error, DatabaseError) or "at" not in typed:
                raise
            values, mistake = pages.of_fit(FitSubject(self.db, subject.number), quick=True), error
        return rendering.page(
            "fit_page",
            tables=tables,
            subject=subject,
            controls={name: controls.for_subject(each, typed, subject) for name, each in fields.items()},
            at=[] if mistake else [("at", each) for each in typed.get("at", ())],
            mistake=mistake,
            is_cancelled=bool(self._cancelled([subject.record])),
            **values,
        )

    def _reported(self, request: Request, at: Any) -> Response:
        """Return a report. A browser is shown the progress of a job meanwhile, and a program waits for the answer."""
        ((kind, reference),) = request.path_params.items()
        subject, arguments = subject_of(self.db, kind, reference), {"at": at} if at else {}
        about = (
            FitSubject(self.db, subject.number, at=at)
            if kind == "fit"
            else BatchSubject(self.db, subject.number)
        )
        if "text/html" not in request.headers.get("accept", ""):
            return HTMLResponse(pages.report(about, as_command))
        condition = controls.of_condition(subject.record, {}) if kind == "fit" else []
        if condition and not (at or "run" in request.query_params):
            return rendering.page("waiting", subject=subject, call=None, controls=condition)
        wording = rendering.wording(subject)

        def work(progress: Progress) -> str:
            with spreading(Where(), progress) as spread:
                return pages.report(about, wording, spread)

        arguments |= {kind: subject.number}
        call = self.jobs.follow(
            OPERATIONS["report"], self.db, arguments, work, request.query_params.get("job")
        )
        wait([call.result], PATIENCE_SECONDS)
        tables = Tables([pair for pair in request.query_params.multi_items() if pair[0] != "job"])
        if not call.result.done():
            return rendering.page(
                "waiting", subject=subject, call=call.status(), again=tables.address(job=call.key)
            )
        try:
            return HTMLResponse(call.outcome(self.db))
        except Outdated:
            return RedirectResponse(request.url.path + tables.address(), 303)

    def report(self, request: Request) -> Response:
        return self._reported(
            request, _typed({"at": OPERATIONS["report"].arguments["at"]}, request).get("at")
        )

    def report_at(
        self, request: Request, column: Annotated[list[str], Query()], value: Annotated[list[str], Query()]
    ) -> Response:
        """Return a regression's report, at a condition of use whose columns and values come as two lists."""
        if not len(set(column)) == len(column) == len(value):
            raise InputError("Give one value for each covariate.")
        return self._reported(request, dict(zip(column, value, strict=True)))

    def stop_job(self, job: str) -> Response:
        call = self.jobs.get(job)
        with workload.writing():
            call.stop(Refused(409, "This work was stopped."))
        kind = next((kind for kind in ("fit", "large", "batch") if kind in call.arguments), None)
        return RedirectResponse(
            f"/{'batches' if kind == 'batch' else 'fits'}/{call.arguments[kind]}" if kind else "/db", 303
        )

    def lineage(self, request: Request, fit: str) -> Response:
        subject, field = subject_of(self.db, "fit", fit), OPERATIONS["lineage"].arguments["at"]
        typed, mistake = _typed({"at": field}, request), None
        try:
            rows = self.history.lineage(subject.number, at=(at := typed.get("at")))
        except InputError as error:
            if isinstance(error, DatabaseError) or not typed:
                raise
            rows, at, mistake = self.history.lineage(subject.number), None, error
        values = shown(self.db, rows)
        values["body"].append(Pictures(pages.pictures(FitSubject(self.db, subject.number, at=at), "lineage")))
        return rendering.page(
            "result",
            400 if mistake else 200,
            Tables(request.query_params.multi_items()),
            subject,
            title=lineage.title(rows),
            controls=controls.for_subject(field, typed, subject),
            mistake=mistake,
            **values,
        )

    def trace(self, request: Request, fit: str, attempt: int) -> Response:
        """Return the page of one attempt, with its iterates if they were kept."""
        subject = subject_of(self.db, "fit", fit)
        try:
            values = shown(self.db, self.history.trace(subject.number, attempt))
            drawn = pages.pictures(FitSubject(self.db, subject.number, attempt=attempt), "traces")
        except InputError as error:
            if isinstance(error, DatabaseError | NotFound):
                raise
            values, drawn = shown(self.db, self.history.roots(subject.number)), {}
            values["body"] = quoting(str(error))
        (made,) = self.history.attempts(subject.number, offset=attempt - 1, limit=1)
        values["body"] = document(listings.attempt(made), Pictures(drawn), values["body"])
        tables, title = Tables(request.query_params.multi_items()), f"Attempt {attempt}"
        return rendering.page(
            "result", 200, tables, subject, title=title, controls=[], mistake=None, **values
        )

    def plot(self, fit: str, kind: str, attempt: int | None = None) -> Response:
        image = plots.image(FitSubject(self.db, fit_number(self.db, fit), attempt=attempt), kind)
        return Response(image, media_type="image/svg+xml")

    def batches(self, request: Request) -> Response:
        tables = Tables(request.query_params.multi_items())
        most = None if tables.order or tables.is_download else tables.page * PAGE + 1
        rows = self.history.batches(limit=most)
        tables.is_cut = len(rows) == most
        body = [
            [
                batches.link(row["batch"], f"Batch {row['batch']}"),
                batches.standing(row),
                f"{row['done'] + row['failed']:,} of {row['fits']:,}",
                row["name"],
                row["failed"],
                row["seconds_left"] and words.duration(row["seconds_left"]),
                words.moment(row["created"]),
                row["by"],
            ]
            for row in rows
        ]
        headings: list[Column | str] = [
            short("batch"),
            short("state"),
            "fits",
            prose("name"),
            "failed",
            "time left",
            short("launched"),
            prose("by"),
        ]
        listed = Table(headings, body) if rows else "There are no batches."
        return rendering.page("batches", tables=tables, body=listed, reloads=any(map(_is_under_way, rows)))

    def batch(self, request: Request, batch: str) -> Response:
        """Return a batch's page. While it reloads itself it is kept light, and shows no results."""
        subject = subject_of(self.db, "batch", batch)
        about = BatchSubject(self.db, subject.number)
        reloads = _is_under_way(about.status)
        found = (
            {"batch": about.status, "warnings": [], "results": []}
            if reloads
            else pages.of_batch(about, quick=True)
        )
        tables = Tables(request.query_params.multi_items())
        return rendering.page("batch_page", 200, tables, subject, reloads=reloads, **found)

    def progress(self, request: Request, batch: int) -> Response:
        """Return a page that reloads itself until there is a result to go to."""
        if _is_under_way(status := results.plain(self.history.status(batch))):
            return self.batch(request, str(batch))
        only = self.history.fits(batch=batch) if status["state"] == "done" and status["fits"] == 1 else []
        return RedirectResponse(f"/fits/{only[0]['fit']}" if len(only) == 1 else f"/batches/{batch}", 303)

    def dataset(self, request: Request, dataset: str) -> Response:
        """Return a dataset's page: its plot, its fits as a ranking, and its rows."""
        subject, pictures = subject_of(self.db, "dataset", dataset), {}
        with open_database(self.db) as database, database.reading() as connection:
            rankings = rankings_of_dataset(connection, subject.number, MOST_RANKED)
            shown_rankings = [pages.of_ranking(connection, rows) for rows in rankings]
            is_small = observations.count_rows(connection, subject.number) <= limits.WEB_ROWS
            stored = observations.load(connection, subject.number)
            found = observations.show(connection, subject.number) if is_small else None
        with suppress(InputError), style.DRAWING:
            figure = probability.of_data(stored.observations, subject.title, stored.quantity)
            pictures["data"] = style.rendered(figure, "svg")
        ranked = [row for rows in rankings for row in rows]
        return rendering.page(
            "dataset",
            tables=Tables(request.query_params.multi_items()),
            subject=subject,
            warnings=cautions.with_cautions([], pages.with_seals(self.db, ranked[: pages.FEW_FITS])),
            pictures=pictures,
            rankings=shown_rankings,
            most=MOST_RANKED,
            found=found,
        )
