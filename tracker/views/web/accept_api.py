"""The routes of the JSON API that --accept adds."""

from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field

import tracker
from tracker.batches.planning.planned import PlannedBatch
from tracker.reading.dataset import Upload
from tracker.service import forms, intake, workload
from tracker.store.address import Target
from tracker.store.lookup import FitRef
from tracker.store.values import storable
from tracker.views.web.fields import BatchFields, DataFields, DecisionFields, FitFields, Form, NoteFields


class Accepted(BaseModel):
    batch: int
    name: str
    fits: int
    seed: str


class Answer(BaseModel):
    answer: str = Field(description="What would then be so.")
    options: dict[str, str | list[str]] = Field(description="All the reading options to send for it.")


class Error(BaseModel):
    error: str
    question: str | None = Field(None, description="If the file can be read in more than one way.")
    answers: list[Answer] | None = None


def _of_a_batch(name: str, value: str | Upload) -> forms.Item:
    """A spec may come as text, and its files under any field, since it knows them by their own names."""
    if name == "spec":
        return name, value if isinstance(value, Upload) else Upload("spec", value.encode())
    return ("files" if isinstance(value, Upload) else name), value


def routes(db: Target, route_class: type[APIRoute]) -> APIRouter:
    router = APIRouter(
        prefix="/api",
        route_class=route_class,
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the description: the guard checks it
        responses={"default": {"model": Error, "description": "A refusal."}},
        generate_unique_id_function=lambda route: route.name,
    )

    def accepted(planned: PlannedBatch, response: Response) -> Accepted:
        batch = intake.enqueue(planned, db)
        response.headers["Location"] = f"/api/batches/{batch}"
        return Accepted(batch=batch, name=storable(planned.name), fits=planned.fits, seed=str(planned.seed))

    @router.post("/read", openapi_extra=forms.described(DataFields))
    def read(request: Request) -> Any:
        """How a file is read, as `tracker read` prints it. Nothing is stored."""
        return intake.understood(forms.of(DataFields, request))

    @router.post("/fits", status_code=202, openapi_extra=forms.described(FitFields))
    def fit(request: Request, response: Response) -> Accepted:
        """Queue what `tracker fit` would run. The batch is stored before this answers."""
        fields = forms.of(FitFields, request)
        intake.require_room(db)
        return accepted(intake.planned_fit(fields), response)

    @router.post("/batches", status_code=202, openapi_extra=forms.described(BatchFields))
    def run(request: Request, response: Response) -> Accepted:
        """Queue a spec. The batch is stored before this answers."""
        fields = forms.checked(BatchFields, (_of_a_batch(*item) for item in forms.sent(request)))
        intake.require_room(db)
        return accepted(intake.planned_batch(fields, db), response)

    @router.post("/batches/{batch}/cancel")
    def cancel(request: Request, batch: int) -> Any:
        """Take a batch out of the queue, or stop it. Gives its status."""
        forms.of(Form, request)
        with workload.writing():
            return tracker.cancel(batch, db=db)

    @router.post("/fits/{fit}/notes", openapi_extra=forms.described(NoteFields))
    def note(request: Request, fit: FitRef) -> Any:
        """Add a note. Gives the fit's audit."""
        fields = forms.of(NoteFields, request)
        with workload.writing():
            return tracker.note(fit, fields.text, db=db)

    @router.post("/fits/{fit}/decisions", openapi_extra=forms.described(DecisionFields))
    def choose(request: Request, fit: FitRef) -> Any:
        """Choose a root, overriding the rule. Gives the fit's audit."""
        fields = forms.of(DecisionFields, request)
        with workload.writing():
            return tracker.choose(fit, fields.root, reason=fields.reason, db=db)

    return router
