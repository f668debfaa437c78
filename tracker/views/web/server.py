"""The web view's application, and running it."""

import os
import re
import signal
import socket
import threading
from collections.abc import Callable, Collection
from functools import partial
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from tracker.api.history import History
from tracker.build import versions
from tracker.errors import InputError, TrackerError
from tracker.store.address import Target
from tracker.views.web import api, site
from tracker.views.web.guard import Guard, is_loopback
from tracker.views.web.refusals import explain
from tracker.views.web.workload import Workload

GRACE_SECONDS = 3.0  # from the signal to the end of the process


def _head_as_get(app: ASGIApp) -> ASGIApp:
    """The server leaves the body out. Routes that declared HEAD would each appear twice in the OpenAPI file."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        await app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)

    return answer


def application(db: Target, guard: Guard, workload: Workload) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="root-tracker", version=versions()["root-tracker"], docs_url=None, redoc_url=None)
    for routes in (api.routes, site.routes):
        app.include_router(routes(db, workload.route_class()))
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
        # A thread within a library cannot be stopped, nor a client made to read. The view has nothing to save.
        last_resort = threading.Timer(GRACE_SECONDS, os._exit, [0 if sig == signal.SIGINT else 128 + sig])
        last_resort.daemon = True
        last_resort.start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._workload.close()
        await super().shutdown(sockets)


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
    workload = Workload()
    _Server(application(db, Guard(host, token or None, names), workload), workload).run([listener])
