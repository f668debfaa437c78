"""The answer to a request that fails: its status, and its sentence as JSON or as a page."""

import os
from collections.abc import Iterable
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.routing import Match

from tracker.errors import InputError, NotFound, TrackerError
from tracker.reading.ambiguity import Ambiguity
from tracker.service import rendering
from tracker.store import address
from tracker.store.address import Target
from tracker.store.database import DatabaseError
from tracker.store.values import storable

RETRY_SECONDS = 5

_TITLES = {
    400: "That cannot be shown",
    403: "That was refused",
    404: "Not found",
    405: "That cannot be done here",
    413: "That is too large",
    409: "That is out of date",
    429: "The server has enough for now",
    503: "Not available just now",
    504: "That takes too long",
}


class TooLong(TrackerError):
    """A request that used up its time. Asking again would do the same."""


class Refused(TrackerError):
    """A request that is turned away with a status of its own."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def _is_gone(db: Target) -> bool:
    """Whether the file that was there at the start is not now, as when its disk is unmounted."""
    url = address.resolve(db)
    return url.get_backend_name() == "sqlite" and not os.access(str(url.database), os.R_OK)


def _status(db: Target, error: Exception) -> int:
    if isinstance(error, HTTPException):
        return error.status_code
    if isinstance(error, Refused):
        return error.status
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
    return f"{error.detail.rstrip('.')}." if isinstance(error, HTTPException) else str(error)


def _methods(request: Request) -> str:
    """Those that the address has. Each may belong to another route."""
    allowed = [
        method
        for method in ("GET", "POST")
        if any(
            route.matches({**request.scope, "method": method})[0] is Match.FULL
            for route in request.app.routes
        )
    ]
    return ", ".join(allowed).replace("GET", "GET, HEAD")


def _is_for_a_program(request: Request) -> bool:
    return request.url.path.startswith("/api/")


def refusal(request: Request, status: int, message: str, links: bool = False, **more: object) -> Response:
    """Return a refusal as JSON for a program, with any `more` keys, or else as a page.

    With `links`, the page words the commands in the message as links where it can.
    """
    headers = {"Retry-After": str(RETRY_SECONDS)} if status in (429, 503) else {}
    if status == 405:
        headers["Allow"] = _methods(request)
    if _is_for_a_program(request):
        return JSONResponse({"error": storable(message), **more}, status, headers)
    is_form = request.method == "POST"
    if status == 503 and not is_form:
        headers["Refresh"] = str(RETRY_SECONDS)  # or the page of a running batch would stop at the first lock
    title = "That was not done" if is_form and status == 400 else _TITLES.get(status, "Something failed")
    page = rendering.page(
        "error", status, title=title, message=storable(message), links=links, is_form=is_form
    )
    page.headers.update(headers)
    return page


def ask_for_token(request: Request, sent: Iterable[tuple[str, object]]) -> Response:
    """Refuse a request that has no known token. Signing in leads back, with the texts that were `sent`."""
    how, headers = (
        "Add ?token=TOKEN to the address once, or send it as a bearer token.",
        {"WWW-Authenticate": "Bearer"},
    )
    if request.method not in ("GET", "HEAD"):
        how = "Nothing was stored. Send a token as `Authorization: Bearer TOKEN`."
    if _is_for_a_program(request):
        return JSONResponse({"error": how}, 401, headers)
    page = rendering.page(
        "sign_in",
        401,
        wrong="token" in request.query_params,
        is_form=request.method == "POST",
        path="/" + quote(request.url.path.lstrip("/\\")),
        kept=[
            (name, value)
            for name, value in sent
            if isinstance(value, str) and value and name not in ("token", "once")
        ],
    )
    page.headers.update(headers)
    return page


def explain(db: Target, request: Request, error: Exception) -> Response:
    """Return the refusal that an error stands for. A question about a file comes with its answers."""
    status, message = _status(db, error), _sentence(error)
    if status == 405 and not rendering.has_forms():
        message += " This server only reads, since it was started without --accept."
    if isinstance(error, Ambiguity):
        answers = [{"answer": offer.words, "options": offer.reading.given} for offer in error.offers]
        return refusal(request, status, message, question=error.problem, answers=answers)
    # Only bad input gets links, since a limit of the server's needs the command.
    return refusal(request, status, message, links=isinstance(error, InputError))
