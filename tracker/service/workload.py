"""The requests in hand. Each waits for its turn, and ends at its deadline, when its client leaves or at shutdown."""

import asyncio
import sqlite3
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from sqlalchemy import Engine, event
from starlette.datastructures import FormData
from starlette.requests import ClientDisconnect
from starlette.types import Message

from tracker import limits, stopping
from tracker.errors import InputError, TrackerError
from tracker.service.refusals import Refused, TooLong
from tracker.store import patience
from tracker.store.database import DatabaseError
from tracker.views.web import lanes, sizes

# A request's queries: they wait only briefly for the database, and end when the request does.


LOCK_SECONDS = 2.0  # and twice that for a silent server
QUERY_SECONDS = 120.0  # of silence from a server that has begun the transaction
STEPS = 100_000  # of SQLite's virtual machine between two looks at the signal: some milliseconds


def require_text(request: Request) -> None:
    """Postgres would fail on a NUL, which would pass for an outage."""
    for name, value in (*request.path_params.items(), *request.query_params.multi_items()):
        if "\0" in value:
            raise InputError(f"{name} holds a NUL character. Send text.")


def _execute(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """Whether it ran the statement; if not, the caller does. A prepared statement has no context."""
    stopping.check()
    if isinstance(cursor, sqlite3.Cursor):
        cursor.connection.set_progress_handler(stopping.wanted, STEPS)
        return False
    if context and context.is_text:  # such as the settings that begin a transaction
        return False
    # Postgres is silent while it works, so a long query on a large batch would be taken for an outage.
    with patience.at_most(QUERY_SECONDS / 2):
        cursor.execute(statement, parameters)
    return True


@cache
def watch() -> None:
    """On every engine of this process, since the store makes its own."""
    event.listen(Engine, "do_execute", _execute)


# Taking in a request's body, within limits that hold whether or not it declares its length.


SEND_SECONDS = 300.0

_FORMS = ("multipart/form-data", "application/x-www-form-urlencoded")


def _too_large() -> Refused:
    return Refused(
        413,
        f"This server takes at most {limits.UPLOAD_BYTES:,} bytes in one request. "
        "Leave out the sheets and columns that are not needed, or use the command.",
    )


def _counting(request: Request) -> Request:
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limits.UPLOAD_BYTES:
            raise _too_large()
        return message

    return Request(request.scope, receive)


async def _form(request: Request) -> FormData:
    if request.query_params:
        raise InputError(f"Send {min(request.query_params)!r} as a form field, and not in the address.")
    if int(request.headers.get("content-length", "0")) > limits.UPLOAD_BYTES:
        raise _too_large()
    try:
        async with asyncio.timeout(SEND_SECONDS):
            form = await request.form(max_files=limits.UPLOAD_FILES, max_fields=limits.UPLOAD_FIELDS)
            # A body of any other kind is left unread, and would pass for an empty form.
            if request.headers.get("content-type", "").partition(";")[0].strip() not in _FORMS and (
                await request.body()
            ):
                raise Refused(415, f"Send the fields as a form: {' or '.join(_FORMS)}.")
            return form
    except (TimeoutError, ClientDisconnect):
        raise Refused(408, f"The request did not all arrive within {SEND_SECONDS:g} seconds.") from None


@asynccontextmanager
async def received(request: Request) -> AsyncIterator[Request]:
    """The request, with any form in `state.form`. Large files wait on disk until it ends."""
    if request.method != "POST":
        yield request
        return
    request.state.form = form = await _form(_counting(request))
    try:
        yield request
    finally:
        await form.close()


# The requests in hand. Each waits for its turn, and ends at its deadline, when its client leaves or at shutdown.


TURN_SECONDS = 120.0
WORK_SECONDS = 120.0
WRITE_LOCK_SECONDS = 10.0  # an agent may be storing a large fit

_STOPPING = "The server is stopping."

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _Job:
    """Its outcome is whichever comes first, so nothing that a stopped thread goes on to return is ever sent.

    Once it has begun to write, only its own outcome counts, since any other could be untrue.
    """

    def __init__(self, lane: str) -> None:
        self.lane = lane
        self.outcome: asyncio.Future[Response | Exception] = asyncio.get_running_loop().create_future()
        self.stop = threading.Event()
        self.started = False
        self._writing, self._deciding = False, threading.Lock()

    def end(self, outcome: Response | Exception) -> None:
        if not self.outcome.done():
            self.outcome.set_result(outcome)

    def cut_short(self, why: TrackerError) -> None:
        with self._deciding:
            if not self._writing:
                self.stop.set()
                self.end(why)

    def begin_writing(self) -> None:
        with self._deciding:
            stopping.check()
            self._writing = True

    def end_after(self, seconds: float, error: TrackerError) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(seconds, self.cut_short, error)

    async def end_with_client(self, request: Request) -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        self.cut_short(TrackerError("The client has left."))


_in_hand: ContextVar[_Job] = ContextVar("job")


@contextmanager
def writing() -> Iterator[None]:
    """For a route's write. A request that has been given up never gets here, and one that does is seen through."""
    _in_hand.get().begin_writing()
    try:
        with stopping.when(threading.Event()), patience.at_most(WRITE_LOCK_SECONDS):
            yield
    except DatabaseError as error:  # it can come after the commit, or in place of its answer
        raise TrackerError(f"{error} Look whether this was stored before you send it again.") from None


class Workload:
    def __init__(self) -> None:
        self._lanes = {name: asyncio.Semaphore(width) for name, width in lanes.WIDTHS.items()}
        self._jobs: dict[asyncio.Task[None], _Job] = {}
        self._closed = False
        watch()

    def route_class(self) -> type[APIRoute]:
        """Of routes whose requests are part of this workload."""
        answer = self._answer

        class Route(APIRoute):
            def get_route_handler(self) -> Handler:
                for method in self.methods or ():
                    assert self.path in lanes.of(method), f"{method} {self.path} needs a place in lanes"
                handler = super().get_route_handler()

                async def bounded(request: Request) -> Response:
                    # The whole body comes first, so that a slow sender holds no place in a lane.
                    async with received(request) as whole:
                        return await answer(whole, handler, lanes.cost(self.path, request))

                return bounded

        return Route

    def close(self) -> None:
        self._closed = True
        for job in self._jobs.values():
            job.cut_short(TrackerError(_STOPPING))

    async def _answer(self, request: Request, handler: Handler, cost: lanes.Cost) -> Response:
        if self._closed:
            raise TrackerError(_STOPPING)
        require_text(request)
        sizes.check_query(request, cost.command)
        job = _Job(cost.lane)
        work = asyncio.create_task(self._work(job, request, handler, cost))
        self._jobs[work] = job
        work.add_done_callback(self._jobs.pop)
        watch = asyncio.create_task(job.end_with_client(request))
        try:
            outcome = await job.outcome
        finally:
            watch.cancel()
            job.stop.set()
            if not job.started:  # one that has started keeps its place in the lane until its thread is free
                work.cancel()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _work(self, job: _Job, request: Request, handler: Handler, cost: lanes.Cost) -> None:
        busy = f"The server is busy with other requests of this kind. Try again, or run `{cost.command}`."
        late = f"The web view works on a request for at most {WORK_SECONDS:g} seconds. Run `{cost.command}`."
        _in_hand.set(job)  # for this task alone
        timer = job.end_after(TURN_SECONDS, TrackerError(busy))
        try:
            async with self._lanes[cost.lane]:
                job.started = True
                timer.cancel()
                timer = job.end_after(WORK_SECONDS, TooLong(late))
                with stopping.when(job.stop), patience.at_most(LOCK_SECONDS):
                    job.end(await handler(request))
        except stopping.Stopped:
            pass  # whatever stopped it gave it its outcome
        except Exception as error:
            job.end(error)
            if isinstance(error, DatabaseError) and error.passing:
                self._turn_away(job.lane, str(error))
        finally:
            timer.cancel()

    def _turn_away(self, lane: str, why: str) -> None:
        """Those that wait for a turn would otherwise each wait for the database too, one after another."""
        for job in self._jobs.values():
            if job.lane == lane and not job.started:
                job.cut_short(TrackerError(why))
