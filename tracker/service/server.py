"""The service's application, its process, and the agents that it keeps as child processes."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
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
from tracker.waiting import log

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
    held = uploads.Held()
    app.include_router(Site(db, workload, held, guard.accepting).router)
    if guard.accepting:
        app.include_router(uploads.routes(db, workload, held))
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


# The agents of `serve --accept`: child processes that are replaced when they die, and end when the server does.


FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds before an agent is replaced


def _keep(options: list[str], environment: dict[str, str]) -> None:
    pause = FIRST_PAUSE
    while True:
        began = time.monotonic()
        try:
            # In a session of its own, since Ctrl-C is for the server to answer.
            with subprocess.Popen(
                [sys.executable, "-P", "-m", "tracker.cli.start", "agent", *options],
                stdin=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            ) as agent:
                fate = f"ended with status {agent.wait()}"
        except OSError as error:
            fate = f"cannot start: {error.strerror}"
        if time.monotonic() - began > LONGEST_PAUSE:
            pause = FIRST_PAUSE
        log.warning("The server's agent %s. Another starts in %g s.", fate, pause)
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)


def keep_agents(agents: int, workers: int | None, db: Target) -> None:
    """Start and keep so many agents. The database goes in the environment, since anyone can read a command line."""
    environment = {name: value for name, value in os.environ.items() if name != "TRACKER_TOKEN"}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
    if db:
        environment["TRACKER_DB"] = os.fspath(db)
    options = [] if workers is None else ["--workers", str(workers)]
    for _ in range(agents):
        threading.Thread(target=_keep, args=(options, environment), daemon=True).start()
