"""The pages that lead from an upload to a fit: how the file is read, any question, and the model."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from tracker import limits
from tracker.batches.planning.planned import PlannedBatch
from tracker.errors import InputError
from tracker.models.catalog import NAMES
from tracker.models.relations import GROUPS, RELATIONS
from tracker.reading.ambiguity import Ambiguity, as_flags
from tracker.reading.dataset import Upload
from tracker.reading.options import NAMING, Reading, flag
from tracker.store.address import Target
from tracker.store.records.datasets import Understanding
from tracker.store.values import many, user
from tracker.views import rendering
from tracker.views.web import forms, intake
from tracker.views.web.choices import STRUCTURES, Choices
from tracker.views.web.fields import File, Form, ReadingFields
from tracker.views.web.held import Held

_OTHERWISE = "With these choices the file is read in another way. Check it below, and press Fit again."


class _Chosen(Form):
    data: File


def _digest(datasets: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Of each dataset's hash and what it is pooled over."""
    return hashlib.sha256(
        repr([(content, list(pooled)) for content, pooled in datasets]).encode()
    ).hexdigest()


def _to_be_fitted(planned: PlannedBatch) -> str:
    uses = [series.use for series in planned.series]
    return _digest((use.observations.hash, use.pooled) for use in uses if use.observations)


def _page(upload: Upload, choices: Choices, refused: InputError | None = None) -> str:
    """`refused` is why a fit was not launched."""
    parts: list[Understanding] = []
    fault: InputError | None = None
    try:
        parts = many(intake.understood(choices.of(upload)))
    except InputError as error:
        fault = error
    doubt = next((each for each in (fault, refused) if isinstance(each, Ambiguity)), None)
    try:
        options = replace(choices.reading(), group_by=None)
    except InputError:  # that is the fault, and the page has to show it
        options = Reading()
    return rendering.render(
        "upload",
        True,
        name=upload.label,
        choices=choices,
        read=[] if doubt else parts,
        doubt=doubt,
        fault=None if doubt else fault,
        refused=None if doubt or fault else refused,
        seen=_digest((each["hash"], each["pooled"]) for each in parts),
        options=as_flags(options),
        afresh=choices.link(Reading()),
        families=NAMES,
        structures=STRUCTURES,
        relations=[*RELATIONS, GROUPS],
        fields=Choices.model_fields,
        reading_fields=[name for name in ReadingFields.model_fields if name != "group_by"],
        naming=NAMING.values(),
        flag=flag,
        as_flags=as_flags,
    )


def routes(db: Target, route_class: type[APIRoute]) -> APIRouter:
    router, held = APIRouter(include_in_schema=False, route_class=route_class), Held()

    @router.get("/uploads")
    def new() -> Response:
        return HTMLResponse(rendering.render("new", True, most=limits.UPLOAD_BYTES))

    @router.post("/uploads")
    def hold(request: Request) -> Response:
        return RedirectResponse(f"/uploads/{held.add(user(), forms.of(_Chosen, request).data)}", 303)

    @router.get("/uploads/{key}")
    def show(request: Request, key: str) -> Response:
        return HTMLResponse(_page(held.get(user(), key), forms.of(Choices, request)))

    @router.post("/uploads/{key}")
    def fit(request: Request, key: str) -> Response:
        """Only the data that the page showed are fitted. How a file is read depends on the model."""
        upload, choices = held.get(user(), key), forms.of(Choices, request)
        try:
            planned = intake.planned_fit(choices.of(upload))
        except InputError as error:
            return HTMLResponse(_page(upload, choices, error), 400)
        if _to_be_fitted(planned) != choices.seen:
            return HTMLResponse(_page(upload, choices, InputError(_OTHERWISE)), 409)
        return RedirectResponse(f"/batches/{intake.enqueue(planned, db)}/progress", 303)

    return router
