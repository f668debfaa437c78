"""The web view's application, and running it."""

import os
import signal
import socket
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from tracker.build import versions
from tracker.errors import InputError, TrackerError
from tracker.operations.history import History
from tracker.service import uploads
from tracker.service.access import Guard, is_loopback
from tracker.service.api import Api
from tracker.service.refusals import explain
from tracker.service.site import Site
from tracker.service.workload import Workload
from tracker.store.address import Target
from tracker.store.database import open_database

GRACE_SECONDS = 3.0  # from the signal to the end of the process


def _head_as_get(app: ASGIApp) -> ASGIApp:
    """The server leaves the body out. Routes that declared HEAD would each appear twice in the OpenAPI file."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        await app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)

    return answer


def application(db: Target, guard: Guard, workload: Workload) -> FastAPI:
    """Return the API and the site of a database. Unless the guard is `accepting`, they only read."""
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="root-tracker", version=versions()["root-tracker"], docs_url=None, redoc_url=None)
    app.include_router(Api(db, workload, guard.accepting).router)
    app.include_router(Site(db, workload, guard.accepting).router)
    if guard.accepting:
        app.include_router(uploads.routes(db, workload))
    app.add_middleware(_head_as_get)
    app.middleware("http")(guard)
    for kind in (TrackerError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, partial(explain, db))
    return app


class _Server(uvicorn.Server):
    """Uvicorn's own waits for every request to finish, however long that takes."""

    def __init__(self, app: FastAPI, workload: Workload) -> None:
        # No access log, since an address can hold the token.
        super().__init__(uvicorn.Config(app, log_level="warning", access_log=False))
        self._workload = workload

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        # A thread within a library cannot be stopped, nor a client made to read. What was accepted is stored.
        last_resort = threading.Timer(GRACE_SECONDS, os._exit, [0 if sig == signal.SIGINT else 128 + sig])
        last_resort.daemon = True
        last_resort.start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._workload.close()
        await super().shutdown(sockets)


def _require_tokens(guard: Guard) -> None:
    how = "set TRACKER_TOKEN, or give --token, or --tokens FILE with one for each person."
    if guard.accepting and not guard.tokens:
        raise InputError(f"Any program or web page here could send work, so --accept needs a token: {how}")
    if not guard.tokens and not is_loopback(guard.host):
        raise InputError(f"Others could reach {guard.host}, so it needs a token: {how}")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port."
        ) from None


def serve(db: Target, guard: Guard, port: int, ready: Callable[[str], None]) -> None:
    """Serve until a signal ends it. `ready` is told the address, once the database and the port have answered."""
    _require_tokens(guard)
    with open_database(db, create=guard.accepting):
        History(db).batches(limit=1)  # to fail now, and not at the first page
    listener, host, workload = _listen(guard.host, port), guard.host, Workload()
    ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
    _Server(application(db, guard, workload), workload).run([listener])
