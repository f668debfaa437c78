"""The requests in hand. Each waits for its turn, and ends at its deadline, when its client leaves or at shutdown."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from sqlalchemy import Engine, event

from tracker import limits, stopping
from tracker.documents.tree import NextStep
from tracker.errors import InputError, TrackerError
from tracker.operations.declaration import OPERATIONS
from tracker.operations.steps import as_command
from tracker.service import posts
from tracker.service.jobs import Jobs
from tracker.service.refusals import Refused, TooLong
from tracker.store import patience
from tracker.store.database import DatabaseError

# Requests at work at once, by what they cost. Each takes turns only with those of its own kind, so that heavy ones
# delay no light one. Threads share one interpreter, so more would only slow them all.
LANES = {"lookup": 8, "table": 2, "drawing": 2, "inference": 2, "upload": 2, "writing": 2}
SHORT_LIST = 1_000  # rows
LOCK_SECONDS = 2.0  # and twice that for a silent server
QUERY_SECONDS = 120.0  # of silence from a server that has begun the transaction
STEPS = 100_000  # of SQLite's virtual machine between two looks at the signal: some milliseconds


def _require_text(request: Request) -> None:
    """Postgres would fail on a NUL, which would pass for an outage."""
    for name, value in (*request.path_params.items(), *request.query_params.multi_items()):
        if "\0" in value:
            raise InputError(f"{name} holds a NUL character. Send text.")


def _execute(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """Make a statement end when its request does. Returns whether it ran the statement; if not, the caller does."""
    stopping.check()
    if isinstance(cursor, sqlite3.Cursor):
        cursor.connection.set_progress_handler(stopping.wanted, STEPS)
        return False
    if context.is_text:  # such as the settings that begin a transaction
        return False
    # Postgres is silent while it works, so a long query on a large batch would be taken for an outage.
    with patience.at_most(QUERY_SECONDS / 2):
        cursor.execute(statement, parameters)
    return True


@cache
def _watch_statements() -> None:
    """Listen on every engine of this process, since the store makes its own."""
    event.listen(Engine, "do_execute", _execute)


TURN_SECONDS = 120.0
WORK_SECONDS = 120.0
WRITE_LOCK_SECONDS = 10.0  # an agent may be storing a large fit

_STOPPING = "The server is stopping."

Endpoint = Callable[..., Any]
Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _Request:
    """A request in hand.

    Its outcome is whichever comes first, so nothing that a stopped thread goes on to return is ever sent.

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


_in_hand: ContextVar[_Request] = ContextVar("request")


@contextmanager
def writing() -> Iterator[None]:
    """Enclose a route's write. A request that has been given up never gets here, and one that does is seen through."""
    _in_hand.get().begin_writing()
    try:
        with stopping.when(threading.Event()), patience.at_most(WRITE_LOCK_SECONDS):
            yield
    except DatabaseError as error:  # it can come after the commit, or in place of its answer
        raise TrackerError(f"{error} Look whether this was stored before you send it again.") from None


def _require_few(request: Request, command: str) -> None:
    """Refuse a request for too many things, before the work on them starts."""
    for names, what, most in (
        (("quantile", "time", "return_period"), "quantiles, times and return periods", limits.WEB_FIGURES),
        (("root",), "fits and roots", limits.WEB_COMPARED),
    ):
        asked = sum(
            key.replace("-", "_").lower().removesuffix("s") in names
            for key, _ in request.query_params.multi_items()
        )
        if asked > most:
            raise Refused(
                400,
                f"The web view takes at most {most:,} {what} in one request, not {asked:,}. "
                f"For more, run `{command}` with these options.",
            )


def _lane(usual: str, request: Request) -> str:
    """Return the lane of a request, which may be cheaper than is usual for its route."""
    limit = request.query_params.get("limit", "")
    if usual == "table" and limit.isdecimal() and len(limit) < 10 and 0 < int(limit) <= SHORT_LIST:
        return "lookup"
    return (
        "table"
        if usual == "inference" and request.query_params.get("method", "").lower() == "wald"
        else usual
    )


def command_for(operation: str, request: Request) -> str:
    """Return the command that does what a request asks, without a server's limits."""
    declared = OPERATIONS[operation]
    if declared.no_command:
        return declared.no_command.split("`")[1]
    given = {name: value for name, value in request.path_params.items() if name in declared.arguments}
    return as_command(NextStep(operation, given)).text


class Workload:
    """All the requests that a server has in hand."""

    def __init__(self) -> None:
        self._lanes = {name: asyncio.Semaphore(width) for name, width in LANES.items()}
        self._in_hand: dict[asyncio.Task[None], _Request] = {}
        self._closed = False
        self.jobs, self._repeats = Jobs(), posts.Repeats()
        _watch_statements()

    def route(
        self, router: APIRouter, method: str, path: str, operation: str, lane: str, **described: Any
    ) -> Callable[[Endpoint], None]:
        """Return a decorator that adds a route, whose requests take their turns in a `lane`.

        A request that is turned away is told to run the command of `operation`. The rest is for FastAPI.
        """
        answer, repeats = self._answer, self._repeats

        class Route(APIRoute):
            def get_route_handler(self) -> Handler:
                handler = super().get_route_handler()

                async def bounded(request: Request) -> Response:
                    # The whole body comes first, so that a slow sender holds no place in a lane.
                    async with posts.received(request) as whole:
                        act = partial(
                            answer, whole, handler, _lane(lane, request), command_for(operation, request)
                        )
                        return await repeats.answer(whole, act)

                return bounded

        return lambda endpoint: router.add_api_route(
            path, endpoint, methods=[method], route_class_override=Route, **described
        )

    def close(self) -> None:
        """End every request and every job in hand, and take no more."""
        self._closed = True
        self.jobs.close()
        for held in self._in_hand.values():
            held.cut_short(TrackerError(_STOPPING))

    async def _answer(self, request: Request, handler: Handler, lane: str, command: str) -> Response:
        if self._closed:
            raise TrackerError(_STOPPING)
        _require_text(request)
        _require_few(request, command)
        held = _Request(lane)
        task = asyncio.create_task(self._work(held, request, handler, lane, command))
        self._in_hand[task] = held
        task.add_done_callback(self._in_hand.pop)
        watch = asyncio.create_task(held.end_with_client(request))
        try:
            outcome = await held.outcome
        finally:
            watch.cancel()
            held.stop.set()
            if not held.started:  # one that has started keeps its place in the lane until its thread is free
                task.cancel()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _work(
        self, held: _Request, request: Request, handler: Handler, lane: str, command: str
    ) -> None:
        busy = f"The server is busy with other requests of this kind. Try again, or run `{command}` with these options."
        late = f"A server works on a request for at most {WORK_SECONDS:g} seconds. Run `{command}` with these options."
        _in_hand.set(held)  # for this task alone
        timer = held.end_after(TURN_SECONDS, Refused(503, busy))
        try:
            async with self._lanes[lane]:
                held.started = True
                timer.cancel()
                timer = held.end_after(WORK_SECONDS, TooLong(late))
                with stopping.when(held.stop), patience.at_most(LOCK_SECONDS):
                    held.end(await handler(request))
        except stopping.Stopped:
            pass  # whatever stopped it gave it its outcome
        except Exception as error:
            held.end(error)
            if isinstance(error, DatabaseError) and error.passing:
                self._turn_away(held.lane, str(error))
        finally:
            timer.cancel()

    def _turn_away(self, lane: str, why: str) -> None:
        """Those that wait for a turn would otherwise each wait for the database too, one after another."""
        for held in self._in_hand.values():
            if held.lane == lane and not held.started:
                held.cut_short(TrackerError(why))
