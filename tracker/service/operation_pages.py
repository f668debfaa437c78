"""The page that any operation gets from its declaration: its form, and under that its result.

| an operation that | is asked for by | and then |
| --- | --- | --- |
| reads | the page's own address, with the form's fields in it | the result is under the form |
| appends | a POST | leads back to the page of the fit or the batch |
| launches | a POST | leads to the progress of the batch |
| reads or appends, and may be long | either of those | becomes a job, which the page follows until it has the result |

A refusal comes with the form again, as it was filled in. Its files are held, so that they need not be chosen again.
"""

from collections.abc import Sequence
from concurrent.futures import wait
from itertools import compress
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from matplotlib.figure import Figure

from tracker import limits
from tracker.batches import trial
from tracker.documents import batches, cautions, fits, pages
from tracker.documents.plots.style import rendered
from tracker.documents.tree import Caution, Heading, Pictures
from tracker.errors import InputError, NotFound, TrackerError
from tracker.operations import catalog, results
from tracker.operations.declaration import Effect
from tracker.operations.history import History
from tracker.options import REQUIRED, options_of
from tracker.reading.ambiguity import Ambiguity, as_flags
from tracker.reading.dataset import Upload
from tracker.reading.options import Reading
from tracker.service import api, controls, forms, intake, rendering, workload
from tracker.service.forms import Item
from tracker.service.jobs import Jobs, Outdated, QueuedCall
from tracker.service.places import PageSubject, SitePlace
from tracker.service.refusals import Refused
from tracker.service.tables import PAGE, Tables
from tracker.service.uploads import Held, with_answer
from tracker.store import datasets, schema
from tracker.store.address import Target
from tracker.store.database import DatabaseError, open_database
from tracker.store.lookup import require
from tracker.store.values import user

PATIENCE_SECONDS = 1.5  # for which a page waits for its job, before it shows the progress
# A fit's page has one form for a note and for a choice of root. What was typed for the other goes back there.
_DRAFTS = {"note": ("root", "reason"), "choose": ("text",)}


def subject_of(db: Target, kind: str, reference: str) -> PageSubject:
    """Read the fit, batch or dataset that an address names."""
    if kind == "fit":
        fit = results.plain(History(db).show(reference))
        return PageSubject(kind, fit, fits.title(fit))
    if kind == "batch":
        number = limits.whole(
            "A batch's number", int(reference) if reference.isdecimal() else reference, 0, 10**30
        )
        batch = results.plain(History(db).status(number))
        return PageSubject(kind, batch, f"Batch {batch['batch']}: {batch['name']}")
    with open_database(db) as database, database.reading() as connection:
        (row,) = datasets.listing(connection, require(connection, schema.datasets, reference).id)
    return PageSubject(kind, row, f"Dataset {row['dataset']}: {row['name']}")


def shown(db: Target, result: Any, particular: bool = True) -> dict[str, Any]:
    """Return a result's cautions and its document. A page about `particular` fits also checks their seals."""
    view = results.view_of(result)
    about = pages.with_seals(db, view.about) if particular else view.about
    return {
        "warnings": cautions.with_cautions([], about, others=view.cautions),
        "body": [
            each for each in view.document(result) if not (isinstance(each, Heading) and each.depth == 1)
        ],
    }


def _of_pooling(subject: PageSubject | None) -> list[Caution]:
    return cautions.of_pooling(subject.record["data"]["pooled"]) if subject and subject.kind == "fit" else []


def _is_to_be_mended_in_the_form(error: TrackerError) -> bool:
    return isinstance(error, InputError | Refused) and not isinstance(error, DatabaseError)


def _status(error: TrackerError) -> int:
    return error.status if isinstance(error, Refused) else 404 if isinstance(error, NotFound) else 400


class OperationPage:
    """The page of one place."""

    def __init__(self, place: SitePlace, db: Target, jobs: Jobs, held: Held) -> None:
        self.place, self.db, self.jobs, self.held = place, db, jobs, held
        self.operation = operation = catalog.OPERATIONS[place.operation]
        offered = forms.fields_of(operation, place.path) | (
            {"files": api.FILES} if operation.name == "run" else {}
        )
        given = {"limit", "offset", *(place.arguments_for(0) if place.kind else ())}
        if "data" in given:  # stored data were read long ago, and can only be divided
            given |= options_of(Reading).keys() - {"only", "group_by"}
        self.fields = {
            name: each for name, each in offered.items() if name not in given and not each.option.appends
        }
        # A POST to the page of a query turns on whatever options add its result to the record.
        self.saves = {name: True for name, each in offered.items() if each.option.appends}
        self.is_long = api.is_a_job(operation)
        self.drafts = _DRAFTS.get(operation.name, ())

    def _subject(self, request: Request) -> PageSubject | None:
        kind = self.place.kind
        return subject_of(self.db, kind, request.path_params[kind]) if kind else None

    def _arguments(self, items: Sequence[Item], subject: PageSubject | None) -> dict[str, Any]:
        items = controls.with_lists_divided(self.fields, items)
        given = forms.gathered(self.fields, api.with_spec(items) if "spec" in self.fields else items)
        arguments = forms.as_arguments(self.fields, given)
        intake.require_few_resamples(arguments)
        return arguments | (self.place.arguments_for(subject.number) if subject else {})

    def _page(
        self,
        subject: PageSubject | None,
        items: Sequence[Item],
        error: TrackerError | None = None,
        **values: Any,
    ) -> Response:
        typed = controls.typed_in(self.fields, items)
        if "warnings" not in values:
            about = pages.with_seals(self.db, [subject.record]) if subject and subject.kind == "fit" else []
            values["warnings"] = cautions.with_cautions([], about)
        values["warnings"] += _of_pooling(subject)
        nothing: dict[str, Any] = {"body": [], "call": None, "downloads": {}, "files": [], "tables": Tables()}
        return rendering.page(
            "operation",
            _status(error) if error else 200,
            subject=subject,
            place=self.place,
            summary=self.operation.summary,
            panels=controls.in_panels(self.fields, self.place.main.split(), typed, subject),
            drafts=[(name, value) for name, value in items if name in self.drafts],
            saves=bool(self.saves),
            mistake=error,
            doubt=error if isinstance(error, Ambiguity) else None,
            as_flags=as_flags,
            urlencode=urlencode,
            **nothing | values,
        )

    # Queries, and the results of jobs

    def _with_result(
        self, result: Any, subject: PageSubject | None, items: Sequence[Item], tables: Tables
    ) -> Response:
        """Return the page with its result, or the result as a file if the address asks for a `format`."""
        wanted = dict(tables.query).get("format")
        if isinstance(result, Figure):
            if wanted == "svg":
                return rendering.as_file(api.as_response(result), f"{result.get_label()}.svg")
            values: dict[str, Any] = {"body": [Pictures({str(result.get_label()): rendered(result, "svg")})]}
            downloads = {"SVG": tables.address(format="svg")}
        else:
            values = shown(self.db, result, particular=len(results.view_of(result).about) <= pages.FEW_FITS)
            if wanted in rendering.FORMATS:
                warnings = values["warnings"] + _of_pooling(subject)
                return rendering.download(result, wanted, self.operation.name, warnings)
            downloads = {title: tables.address(format=key) for key, (title, _) in rendering.FORMATS.items()}
        response = self._page(subject, items, tables=tables, downloads=downloads, **values)
        # Or the Back button would bring this result back beside whatever was typed since.
        response.headers["Cache-Control"] = "no-store"
        return response

    def _read(self, arguments: dict[str, Any], tables: Tables) -> Any:
        """Run a quick query. Of a list it reads only the rows up to this page, unless all are needed."""
        if "limit" not in self.operation.arguments:
            return catalog.call(self.operation, self.db, arguments)
        needs_all = tables.order or tables.is_download or "format" in dict(tables.query)
        most = limits.WEB_ROWS if needs_all else min(tables.page * PAGE, limits.WEB_ROWS)
        rows = catalog.call(self.operation, self.db, arguments | {"limit": most + 1})
        if len(rows) > limits.WEB_ROWS:
            raise InputError(f"The site sorts or downloads at most {limits.WEB_ROWS:,} rows. Ask for fewer.")
        tables.is_cut = len(rows) > most
        return rows

    def _followed(self, arguments: dict[str, Any], key: str | None) -> QueuedCall | None:
        """Return the job that the address names, if it is of these arguments; or else, for a query, a new one."""
        try:
            call = self.jobs.get(key or "")
            if not call.only_reads and (call.operation, call.arguments) == (
                self.operation.name,
                arguments | self.saves,
            ):
                return call
        except NotFound:
            if self.place.writes:
                raise
        return None if self.place.writes else self.jobs.follow(self.operation, self.db, arguments, key=key)

    def _of_job(
        self, call: QueuedCall, subject: PageSubject | None, items: Sequence[Item], tables: Tables
    ) -> Response:
        wait([call.result], PATIENCE_SECONDS)
        tables.query = [*(pair for pair in tables.query if pair[0] != "job"), ("job", call.key)]
        if not call.result.done():
            return self._page(subject, items, call=call.status(), again=f"?{urlencode(tables.query)}")
        try:
            result = call.outcome(self.db)
        except Outdated:
            if not call.only_reads:
                raise
            return self._of_job(
                self.jobs.follow(self.operation, self.db, call.arguments), subject, items, tables
            )
        return self._with_result(result, subject, items, tables)

    def _is_asked_for(self, request: Request, items: Sequence[Item]) -> bool:
        """Whether an address asks for a result, and not only for the form."""
        typed, query = controls.typed_in(self.fields, items), request.query_params
        if self.place.writes:
            return self.is_long and "job" in query
        lacks = any(each.default is REQUIRED and name not in typed for name, each in self.fields.items())
        return "run" in query or "job" in query or (not lacks and (bool(typed) or not self.is_long))

    def get(self, request: Request) -> Response:
        """Answer a GET, which stores nothing. A page ignores parameters that it does not know."""
        subject, tables = self._subject(request), Tables(request.query_params.multi_items())
        typed = controls.typed_in(self.fields, controls.with_conditions_joined(forms.sent(request)))
        items: list[Item] = [(name, value.strip()) for name, values in typed.items() for value in values]
        if not self._is_asked_for(request, items):
            return self._page(subject, items)
        try:
            arguments = self._arguments(items, subject)
            if not self.is_long:
                return self._with_result(self._read(arguments, tables), subject, items, tables)
            call = self._followed(arguments, request.query_params.get("job"))
            return self._of_job(call, subject, items, tables) if call else self._page(subject, items)
        except TrackerError as error:
            if not _is_to_be_mended_in_the_form(error):
                raise
            return self._page(subject, items, error)

    # What is posted

    def _posted(self, request: Request) -> tuple[list[Item], dict[int, str]]:
        """Return a form's fields, with the files that were held for it, and the key of each of those by its id."""
        items, keys = with_answer(controls.with_conditions_joined(forms.sent(request))), {}
        chosen = {name for name, value in items if isinstance(value, Upload)}
        for _, value in [item for item in items if item[0] == "held"]:
            name, _, key = str(value).partition(":")
            if name not in chosen:
                items.append((name, upload := self.held.get(user(), key)))
                keys[id(upload)] = key
        is_given = (isinstance(value, Upload) or value.strip() for _, value in items)
        return [item for item in compress(items, is_given) if item[0] not in ("held", "run")], keys

    def _launch(self, arguments: dict[str, Any], subject: PageSubject | None) -> Response | list[Any]:
        """Queue a batch and lead to its progress, or return a document that is to be read first."""
        if self.operation.plan is None:
            intake.requeue(self.db, **arguments)
            return RedirectResponse(f"/batches/{arguments['batch']}", 303)
        planned = intake.planned(self.operation, arguments, self.db)
        if arguments.get("dry_run"):
            return batches.cost(trial.cost(planned))
        address = f"/batches/{intake.enqueue(planned, self.db)}/progress"
        if remarks := intake.remarks(planned):
            return rendering.page("queued", subject=subject, remarks=remarks, address=address)
        return RedirectResponse(address, 303)

    def _append(
        self, arguments: dict[str, Any], subject: PageSubject | None, items: Sequence[Item]
    ) -> Response:
        assert subject is not None, "only a fit or a batch has a record"
        with workload.writing():
            if self.is_long:
                call = self.jobs.add(self.operation, self.db, arguments | self.saves)
                path = self.place.path.format_map(subject.record)
                return RedirectResponse(f"{path}?{urlencode([*items, ('job', call.key)])}", 303)
            catalog.call(self.operation, self.db, arguments)
        drafts = [item for item in items if item[0] in self.drafts]
        anchor = "#notes" if self.operation.name in ("note", "tag") else ""
        return RedirectResponse(subject.address + (f"?{urlencode(drafts)}" if drafts else "") + anchor, 303)

    def post(self, request: Request) -> Response:
        """Answer a POST."""
        subject, (items, keys) = self._subject(request), self._posted(request)
        own = [item for item in items if item[0] not in self.drafts]
        error, body = None, []
        try:
            arguments = self._arguments(own, subject)
            if self.operation.effect is not Effect.LAUNCHES:
                return self._append(arguments, subject, items)
            if isinstance(launched := self._launch(arguments, subject), Response):
                return launched
            body = launched
        except TrackerError as refused:
            if not _is_to_be_mended_in_the_form(refused):
                raise
            error = refused
        files = [
            (name, keys.get(id(value)) or self.held.add(user(), value), value.label)
            for name, value in items
            if isinstance(value, Upload)
        ]
        return self._page(subject, items, error, body=body, files=files)
