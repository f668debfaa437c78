"""The requests in hand. Each waits for its turn, and ends at its deadline, when its client leaves or at shutdown."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute

from tracker import stopping
from tracker.errors import TrackerError
from tracker.store import patience
from tracker.store.database import DatabaseError
from tracker.views.web import bodies, lanes, queries, sizes
from tracker.views.web.refusals import TooLong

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
        queries.watch()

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
                    async with bodies.received(request) as whole:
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
        queries.require_text(request)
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
                with stopping.when(job.stop), patience.at_most(queries.LOCK_SECONDS):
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
