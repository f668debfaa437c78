"""The JSON API, whose routes are made from the operations' declarations.

| an operation that | is served by | which answers with |
| --- | --- | --- |
| reads | GET, or POST if it takes a file | its result |
| appends | POST | its result |
| launches | POST | 202 and the batch, which an agent runs |
| reads or appends, and may be long | POST | 202 and a job, which the server runs |
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.security import HTTPBearer
from matplotlib.figure import Figure
from pydantic import BaseModel, Field

from tracker import limits
from tracker.batches import trial
from tracker.documents.plots.style import rendered
from tracker.errors import InputError
from tracker.operations import catalog, results
from tracker.operations.declaration import Effect, Operation
from tracker.operations.history import History
from tracker.options import REQUIRED, Argument, Option
from tracker.reading.dataset import Upload
from tracker.service import forms, intake, workload
from tracker.service.refusals import Refused
from tracker.service.workload import Workload
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.observations import count_rows
from tracker.store.values import storable

MEDIA = {"json": "application/json", "csv": "text/csv", "markdown": "text/markdown", "latex": "text/x-tex"}
FORMAT = Argument("format", str, Option("How to write the result.", choices=tuple(MEDIA)), "json")
FILES = Argument(
    "files", list[Upload], Option("Each file that the spec names, under just that name.", is_file=True), ()
)


class Accepted(BaseModel):
    """A batch that is stored and waits for an agent."""

    batch: int
    name: str
    fits: int
    seed: str
    remarks: list[str] = Field(
        [], description="What must be known of how a refit or an extension was planned."
    )


class WayToRead(BaseModel):
    """One answer to a question about a file."""

    answer: str = Field(description="What would then be so.")
    options: dict[str, str | list[str]] = Field(description="All the reading options to send for it.")


class Error(BaseModel):
    """A refusal."""

    error: str
    question: str | None = Field(None, description="If the file can be read in more than one way.")
    answers: list[WayToRead] | None = None


def _takes_a_file(operation: Operation) -> bool:
    return any(each.option.is_file for each in operation.arguments.values())


def is_a_job(operation: Operation) -> bool:
    """Whether a POST queues it in the server. An operation that tells of its progress may be long."""
    return "progress" in operation.arguments and operation.effect is not Effect.LAUNCHES


def methods_of(operation: Operation) -> Iterator[str]:
    """Yield the HTTP methods by which an operation's routes are served."""
    only_reads = operation.effect is Effect.READS and not _takes_a_file(operation)
    if only_reads:
        yield "GET"
    if not only_reads or is_a_job(operation):
        yield "POST"


def fields_of(operation: Operation, path: str, method: str) -> dict[str, Argument]:
    """Return the fields of a route: the operation's options, and any that only HTTP needs."""
    fields = forms.fields_of(operation, path, method)
    if "spec" in fields:
        fields["files"] = FILES
    is_answered_now = method == "GET" or not (operation.effect is Effect.LAUNCHES or is_a_job(operation))
    if is_answered_now and operation.panel != "Look":  # a plot is SVG, and a report is HTML
        fields["format"] = FORMAT
    return fields


def as_response(result: Any, text_format: Any = "json") -> Response:
    """Return an operation's result in a format. A report is HTML and a plot is SVG, whatever is asked for."""
    if isinstance(result, str):
        return HTMLResponse(result)
    if isinstance(result, Figure):
        return Response(rendered(result, "svg"), media_type="image/svg+xml")
    if text_format == "json":
        return JSONResponse(result)
    return Response(results.as_text(result, text_format), media_type=MEDIA[text_format])


def _too_many_rows(remedy: str) -> InputError:
    return InputError(f"The web view gives at most {limits.WEB_ROWS:,} rows in one answer. {remedy}")


def with_spec(items: Iterable[forms.Item]) -> Iterator[forms.Item]:
    """A spec may come as text, and its files under any field, since it knows them by their own names."""
    for name, value in items:
        if name == "spec":
            yield name, value if isinstance(value, Upload) else Upload("spec", value.encode())
        else:
            yield "files" if isinstance(value, Upload) else name, value


class Api:
    """The routes below /api, for one database."""

    def __init__(self, db: Target, load: Workload, accepting: bool) -> None:
        self.db, self.load, self.jobs = db, load, load.jobs
        self.router = APIRouter(
            prefix="/api", responses={"default": {"model": Error, "description": "A refusal."}}
        )
        self._names: set[str] = set()
        for operation in catalog.in_order():
            for path in operation.routes:
                for method in methods_of(operation):
                    if accepting or method == "GET":
                        self._add(operation, path, method)
        if accepting:
            self._add_jobs()

    def _unique(self, name: str) -> str:
        """Return an id for OpenAPI. An operation's first route has its name, and later ones are numbered."""
        found = next(
            each for each in (name, *(f"{name}_{n}" for n in range(2, 9))) if each not in self._names
        )
        self._names.add(found)
        return found

    def _add(self, operation: Operation, path: str, method: str) -> None:
        fields = fields_of(operation, path, method)
        described: dict[str, Any] = {
            "description": operation.summary,
            "openapi_extra": forms.described(fields, path, method),
        }
        if method == "GET":
            answer, lane = self._read, str(operation.cost)
        elif operation.effect is Effect.LAUNCHES:
            answer, lane = self._launch, "upload"
            described |= {
                "status_code": 202,
                "responses": {202: {"model": Accepted}} if operation.plan else None,
            }
        elif is_a_job(operation):
            answer, lane = self._queue, "writing"
            described["status_code"] = 202
        else:
            answer, lane = self._act, "upload" if _takes_a_file(operation) else "writing"
        if method == "POST":  # only for the description: the guard checks the token
            described["dependencies"] = [Depends(HTTPBearer(auto_error=False))]
        name = operation.function.__name__
        name = self._unique(f"launch_{name}" if name == "basins" and method == "POST" else name)

        @self.load.route(
            self.router, method, path, operation.name, lane, operation_id=name, name=name, **described
        )
        def endpoint(request: Request) -> Response:
            items = with_spec(forms.sent(request)) if "spec" in fields else None
            arguments = forms.arguments_of(fields, request, items)
            intake.require_few_resamples(arguments)
            return answer(operation, arguments, request)

    def _read(self, operation: Operation, arguments: dict[str, Any], request: Request) -> Response:
        """Answer a GET. It refuses a long list, since a cut one would pass for the whole."""
        text_format, most = arguments.pop("format", "json"), limits.WEB_ROWS
        command = workload.command_for(operation.name, request)
        if arguments.get("method") == "bootstrap":
            raise InputError(
                f"The bootstrap takes too long for a GET. Send a POST, or run `{command}` with these options."
            )
        if operation.name == "dataset":
            with open_database(self.db) as database, database.reading() as connection:
                if (rows := count_rows(connection, arguments["dataset"])) > most:
                    raise _too_many_rows(
                        f"For all {rows:,}, run `tracker datasets {arguments['dataset']} --format json`."
                    )
        if "limit" in operation.arguments and not 0 < arguments.get("limit", 0) <= most:
            beyond = min(arguments.get("offset", 0) + most, limits.LARGEST_ID)
            if catalog.call(operation, self.db, arguments | {"offset": beyond, "limit": 1}):
                raise _too_many_rows(
                    f"Page with `limit` and `offset`, or run `{command}` with these options."
                )
        return as_response(catalog.call(operation, self.db, arguments), text_format)

    def _act(self, operation: Operation, arguments: dict[str, Any], request: Request) -> Response:
        """Answer a POST that is quick."""
        text_format = arguments.pop("format", "json")
        if operation.effect is Effect.READS:
            return as_response(catalog.call(operation, self.db, arguments), text_format)
        with workload.writing():
            return as_response(catalog.call(operation, self.db, arguments), text_format)

    def _launch(self, operation: Operation, arguments: dict[str, Any], request: Request) -> Response:
        """Queue a batch for an agent. It is stored before this answers."""
        if operation.plan is None:  # the batch is there already
            intake.requeue(self.db, **arguments)
            batch, answer = arguments["batch"], dict(History(self.db).status(arguments["batch"]))
        elif arguments.get("dry_run"):
            return JSONResponse(trial.cost(intake.planned(operation, arguments, self.db)))
        else:
            intake.require_room(self.db)
            planned = intake.planned(operation, arguments, self.db)
            batch = intake.enqueue(planned, self.db)
            answer = {
                "batch": batch,
                "name": storable(planned.name),
                "fits": planned.fits,
                "seed": str(planned.seed),
            }
            if planned.parent or planned.extends:
                answer["remarks"] = intake.remarks(planned)
        return JSONResponse(answer, 202, {"Location": f"/api/batches/{batch}"})

    def _queue(self, operation: Operation, arguments: dict[str, Any], request: Request) -> Response:
        """Queue a job. The fit is found now, since `last` may be another by the time that the job runs."""
        if "fit" in arguments:
            arguments["fit"] = History(self.db).show(arguments["fit"])["fit"]
        with workload.writing():
            call = self.jobs.add(operation, self.db, arguments)
        return JSONResponse(call.status(), 202, {"Location": f"/api/jobs/{call.key}"})

    def _add_jobs(self) -> None:
        key = Argument("job", str, Option("The job's key."), REQUIRED)
        route = partial(self.load.route, self.router, operation="status", lane="lookup")

        def described(method: str, path: str, *more: Argument) -> dict[str, Any]:
            fields = {each.name: each for each in (key, *more)}
            return {"method": method, "path": path, "openapi_extra": forms.described(fields, path, method)}

        @route(**described("GET", "/jobs/{job}", FORMAT), operation_id="job")
        def job(request: Request) -> Response:
            """Answers 202 with a job's progress until it ends, and then with its result or its refusal."""
            arguments = forms.arguments_of({"job": key, "format": FORMAT}, request)
            call = self.jobs.get(arguments["job"])
            if not call.result.done():
                return JSONResponse(call.status(), 202, {"Retry-After": "1"})
            return as_response(call.outcome(self.db), arguments.get("format", "json"))

        @route(**described("POST", "/jobs/{job}/cancel"), operation_id="cancel_job")
        def cancel_job(request: Request) -> Response:
            """Stop a job that has not ended."""
            call = self.jobs.get(forms.arguments_of({"job": key}, request)["job"])
            call.stop(Refused(409, "This job was cancelled."))
            return JSONResponse(call.status())
