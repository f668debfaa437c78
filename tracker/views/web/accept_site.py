"""What the forms on the pages of a fit and a batch do, and the page that waits for a batch."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

import tracker
from tracker.api.history import History
from tracker.documents import pages
from tracker.results import plain
from tracker.service import forms, workload
from tracker.store.address import Target
from tracker.store.lookup import FitRef
from tracker.views import rendering
from tracker.views.web.fields import DecisionFields, Form, NoteFields


def routes(db: Target, route_class: type[APIRoute]) -> APIRouter:
    router, history = APIRouter(include_in_schema=False, route_class=route_class), History(db)

    @router.get("/batches/{batch}/progress")
    def progress(batch: int) -> Response:
        """It reloads itself until there is a result to go to."""
        status = plain(history.status(batch))
        if rendering.is_under_way(status):
            return HTMLResponse(pages.batch_page(batch, db, web=True))
        is_one = status["state"] == "done" and status["fits"] == 1
        only = history.fits(batch=batch) if is_one else []
        return RedirectResponse(f"/fits/{only[0]['fit']}" if only else f"/batches/{batch}", 303)

    @router.post("/batches/{batch}/cancel")
    def cancel(request: Request, batch: int) -> Response:
        forms.of(Form, request)
        with workload.writing():
            tracker.cancel(batch, db=db)
        return RedirectResponse(f"/batches/{batch}", 303)

    @router.post("/fits/{fit}/notes")
    def note(request: Request, fit: FitRef) -> Response:
        fields = forms.of(NoteFields, request)
        with workload.writing():
            number = tracker.note(fit, fields.text, db=db)["fit"]
        return RedirectResponse(f"/fits/{number}#end", 303)  # where its notes are

    @router.post("/fits/{fit}/decisions")
    def choose(request: Request, fit: FitRef) -> Response:
        fields = forms.of(DecisionFields, request)
        with workload.writing():
            number = tracker.choose(fit, fields.root, reason=fields.reason, db=db)["fit"]
        return RedirectResponse(f"/fits/{number}", 303)

    return router
