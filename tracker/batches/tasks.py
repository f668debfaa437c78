"""What runs on a worker. Workers compute and return values; they never see the database or a file."""

import ctypes
import pickle
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from tracker.batches.planning.plan import FitPlan
from tracker.build import versions
from tracker.data.observations import Observations
from tracker.errors import InputError, TrackerError
from tracker.fitting.evidence import Problem, conclude
from tracker.models.request import OwnModels
from tracker.reading import dataset
from tracker.roots import search
from tracker.roots.rounds import Runner, run_here
from tracker.roots.search import Search
from tracker.roots.verify import Attempts
from tracker.store import rows
from tracker.waiting import Wait

# Errors that are the cluster's fault and not a fit's, so that the fit stays pending.


class ClusterError(TrackerError):
    pass


class ClusterLost(ClusterError):
    """Connecting afresh may mend it."""


class WorkerKilled(ClusterError):
    """A task was on one worker after another when they died."""


class Unreachable(InputError):
    pass


# What runs on a worker. Workers compute and return values; they never see the database or a file.


T = TypeVar("T")

_at_work: dict[object, tuple[int | None, Wait]] = {}


@contextmanager
def _working(fit_id: int | None) -> Iterator[None]:
    _at_work[key := object()] = fit_id, Wait()
    try:
        yield
    finally:
        del _at_work[key]


def at_work() -> dict[int | None, float]:
    """The seconds for which each fit has been running in this process. None stands for any task."""
    return {fit_id: wait.seconds for fit_id, wait in list(_at_work.values())}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since the number of threads changes a result's last bits."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def software(found: Mapping[str, str]) -> str:
    """What must be alike on every machine. A model of the user's can travel as one Python's bytecode."""
    python = found["python"].rpartition(".")[0]
    return f"root-tracker {found['root-tracker']} (build {found['build']}) on Python {python}"


def on_worker(wanted: str, call: bytes, *shared: Any) -> Any:
    """The call stays packed until the worker is known to be fit for it: it may have joined late."""
    if (found := software(versions())) != wanted:
        raise ClusterError(f"This is {wanted}, but a worker has {found}. Install the same one there.")
    with one_thread(), _working(None):
        function, arguments = pickle.loads(call)
        return function(*arguments, *shared)


class _Begun(NamedTuple):
    problem: Problem
    search: Search
    seconds: float


@dataclass(frozen=True)
class Job:
    fit_id: int
    position: int
    seed: int
    plan: FitPlan
    data: Observations
    own: OwnModels

    @cached_property
    def kind(self) -> Hashable:
        """Fits of one kind take about as long: the same plan, on data of about one size."""
        return repr(self.plan), len(self.data).bit_length(), self.data.units.bit_length()

    def problem(self) -> Problem:
        return self.plan.problem(self.data, self.seed, self.position, self.own)

    def _checked(self) -> Problem:
        problem = self.problem()
        # A simulated sample may happen to have no failures.
        needs = replace(problem.model.needs, causes=False)
        dataset.require_met(dataset.Dataset(self.data, "", "the data", ""), [needs])
        self.plan.require_suited(self.data, self.own)
        return problem

    def _guarded(self, work: Callable[[], T]) -> T | rows.Finished:
        try:
            # NumPy's usual settings, whatever the caller has made them.
            with _working(self.fit_id), np.errstate(all="warn", under="ignore"):
                return work()
        except ClusterError:
            raise
        except (Exception, SystemExit) as error:  # a user's model can raise anything
            return rows.failed(self.fit_id, f"{type(error).__name__}: {error}")

    def begin(self, runner: Runner = run_here) -> "_Begun | rows.Finished":
        def begun() -> _Begun:
            began, problem = time.perf_counter(), self._checked()
            return _Begun(problem, problem.search(runner), time.perf_counter() - began)

        return self._guarded(begun)

    def finish(self, begun: "_Begun | rows.Finished", opened: Attempts | None = None) -> rows.Finished:
        """`opened` is as in `Search.finish`."""
        if isinstance(begun, rows.Finished):
            return begun
        problem, search, seconds = begun
        began = time.perf_counter() - seconds - (0.0 if opened is None else float(opened.seconds.sum()))
        return self._guarded(
            lambda: rows.done(
                self.fit_id, conclude(problem, search.finish(opened), search.runner, began), self.plan.traces
            )
        )

    def run(self, runner: Runner = run_here) -> rows.Finished:
        return self.finish(self.begin(runner))

    def overrun(self) -> rows.Finished:
        return rows.failed(self.fit_id, f"It overran its time limit of {self.plan.time_limit:g} s.")


class _Overrun(BaseException):
    """Not an `Exception`, which the fit would catch."""


def interrupt(thread: int) -> None:
    """End the fit that a thread is running, as soon as it is in Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overrun))


_abandoned: list[threading.Thread] = []


def _within_limit(job: Job, seconds: float) -> rows.Finished | None:
    """None if the fit overruns. Python code is then stopped, but only the end of the process stops any code."""
    ended: list[rows.Finished] = []

    def run() -> None:
        with suppress(_Overrun):
            ended.append(job.run())

    thread, wait = threading.Thread(target=run, daemon=True), Wait()
    thread.start()
    while thread.is_alive():
        if wait.seconds > seconds:
            interrupt(thread.ident or 0)
            thread.join(0.1)
            _abandoned.append(thread)
            return None
        thread.join(0.05)
    return ended[0] if ended else rows.failed(job.fit_id, "It ended its thread.")


class Returned(NamedTuple):
    finished: list[rows.Finished]  # for the jobs in order, up to one that overran
    spent_worker: str | None = None  # the address of the worker on which one did
    was_crowded: bool = False  # by an earlier overrun, so that the fit may be innocent, and is left out


def _run_together(jobs: Sequence[Job]) -> list[rows.Finished]:
    begun = [job.begin() for job in jobs]
    opened = iter(search.stacked_openings([each.search for each in begun if isinstance(each, _Begun)]))
    pairs = zip(jobs, begun, strict=True)
    return [job.finish(each, next(opened) if isinstance(each, _Begun) else None) for job, each in pairs]


def run_jobs(jobs: Sequence[Job]) -> Returned:
    if not any(job.plan.time_limit for job in jobs):
        return Returned(_run_together(jobs))
    finished: list[rows.Finished] = []
    for job in jobs:
        crowded = any(thread.is_alive() for thread in _abandoned)
        result = _within_limit(job, job.plan.time_limit) if job.plan.time_limit else job.run()
        if result is None:
            from distributed import get_worker  # a stored fit is read through this file, and needs no Dask

            return Returned(
                finished if crowded else [*finished, job.overrun()], get_worker().address, crowded
            )
        finished.append(result)
    return Returned(finished)
