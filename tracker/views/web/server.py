"""The web view's application, and running it."""

import re
import socket
from collections.abc import Callable, Collection

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from tracker.api.history import History
from tracker.build import versions
from tracker.errors import InputError, NotFound, TrackerError
from tracker.store.address import Target
from tracker.views import pages
from tracker.views.web import api, site
from tracker.views.web.guard import Guard, is_loopback

_TITLES = {400: "That cannot be shown", 404: "Not found", 405: "This view only reads"}


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.status_code, f"{error.detail}."
    elif isinstance(error, RequestValidationError):
        status, message = 400, " ".join(f"{each['loc'][1]}: {each['msg']}." for each in error.errors())
    else:
        status, message = (
            404 if isinstance(error, NotFound) else 400 if isinstance(error, InputError) else 503,
            str(error),
        )
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status)
    return HTMLResponse(
        pages.render("error", True, title=_TITLES.get(status, "Something failed"), message=message), status
    )


def application(db: Target, guard: Guard) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="root-tracker", version=versions()["root-tracker"], docs_url=None, redoc_url=None)
    app.include_router(api.routes(db))
    app.include_router(site.routes(db))
    app.middleware("http")(guard)
    for kind in (TrackerError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    return app


def serve(
    db: Target,
    host: str,
    port: int,
    token: str | None,
    names: Collection[str],
    announce: Callable[[str], None],
) -> None:
    if not token and not is_loopback(host):
        raise InputError(
            f"Others could reach {host}, so it needs a token: set TRACKER_TOKEN, or give --token."
        )
    if token and not re.fullmatch(r"[\w.~-]{8,}", token, re.ASCII):
        raise InputError("A token needs at least 8 characters: letters, digits, and . _ ~ -")
    History(db).batches(limit=1)  # to fail now, and not at the first page
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port."
        ) from None
    announce(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
    app = application(db, Guard(host, token or None, names))
    # No access log, since an address can hold the token.
    uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False)).run([listener])
