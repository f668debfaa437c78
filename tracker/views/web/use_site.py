"""A regression's report at the condition of use that a form gives."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from tracker.api.names import fit_number
from tracker.errors import InputError
from tracker.store.address import Target
from tracker.views import pages


def routes(db: Target, route_class: type[APIRoute]) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False, route_class=route_class)

    @router.get("/fits/{fit}/report/at")
    def report_at(
        fit: str, column: Annotated[list[str], Query()], value: Annotated[list[str], Query()]
    ) -> str:
        if not len(set(column)) == len(column) == len(value):
            raise InputError("Give one value for each covariate.")
        return pages.fit_page(fit_number(db, fit), db, web=False, at=dict(zip(column, value, strict=True)))

    return router
