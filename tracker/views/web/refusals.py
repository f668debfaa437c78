"""The answer to a request that fails: its status, and its sentence as JSON or as a page."""

import os

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from tracker.errors import InputError, NotFound, TrackerError
from tracker.store import address
from tracker.store.address import Target
from tracker.store.database import DatabaseError
from tracker.views import pages

RETRY_SECONDS = 5

_TITLES = {
    400: "That cannot be shown",
    404: "Not found",
    405: "This view only reads",
    503: "Not available just now",
    504: "That takes too long",
}


class TooLong(TrackerError):
    """A request that used up its time. Asking again would do the same."""


def _is_gone(db: Target) -> bool:
    """Whether the file that was there at the start is not now, as when its disk is unmounted."""
    url = address.resolve(db)
    return url.get_backend_name() == "sqlite" and not os.access(str(url.database), os.R_OK)


def _status(db: Target, error: Exception) -> int:
    if isinstance(error, HTTPException):
        return error.status_code
    # To a command, a database that cannot be opened is bad input. A visitor did not choose it.
    if isinstance(error, DatabaseError) or _is_gone(db):
        return 503
    if isinstance(error, NotFound):
        return 404
    if isinstance(error, InputError | RequestValidationError):
        return 400
    return 504 if isinstance(error, TooLong) else 503


def _sentence(error: Exception) -> str:
    if isinstance(error, RequestValidationError):
        return " ".join(f"{each['loc'][1]}: {each['msg']}." for each in error.errors())
    return f"{error.detail}." if isinstance(error, HTTPException) else str(error)


def explain(db: Target, request: Request, error: Exception) -> Response:
    status, message = _status(db, error), _sentence(error)
    headers = {405: {"Allow": "GET, HEAD"}, 503: {"Retry-After": str(RETRY_SECONDS)}}.get(status, {})
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status, headers)
    if status == 503:  # or the page of a running batch, which reloads itself, would stop at the first lock
        headers["Refresh"] = str(RETRY_SECONDS)
    page = pages.render("error", True, title=_TITLES.get(status, "Something failed"), message=message)
    return HTMLResponse(page, status, headers)
