"""What runs on a worker: a `Job` for each fit, and the task that runs a pack of jobs within their time limits.

Workers compute and return values; they never see the database or a file. The cluster's errors are defined here too,
since a job must tell them from its own.
"""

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
from tracker.fitting.evidence import FitProblem, conclude
from tracker.methods import MethodRecord, OwnCode
from tracker.models.user_checks import require_true_derivatives
from tracker.reading import dataset
from tracker.roots import search
from tracker.roots.rounds import Runner, run_here
from tracker.roots.search import Search
from tracker.roots.verify import Attempts
from tracker.store import rows
from tracker.waiting import Wait

T = TypeVar("T")


class ClusterError(TrackerError):
    """An error that is the cluster's fault and not a fit's, so that the fit stays pending."""


class ClusterLost(ClusterError):
    """The cluster has stopped working, and connecting afresh may mend it."""


class WorkerKilled(ClusterError):
    """One worker after another died while it had a certain task."""


class Unreachable(InputError):
    """The scheduler that the user named cannot be reached, or does not answer."""


# The fits that are running in this process, each with its clock.
_at_work: dict[object, tuple[int | None, Wait]] = {}


@contextmanager
def _working(fit_id: int | None) -> Iterator[None]:
    key = object()
    _at_work[key] = fit_id, Wait()
    try:
        yield
    finally:
        del _at_work[key]


def at_work() -> dict[int | None, float]:
    """The seconds for which each fit has been running in this process, by its id. None stands for any task."""
    return {fit_id: wait.seconds for fit_id, wait in list(_at_work.values())}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread within a `with`, since the number of threads changes a result's last bits."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def software(found: Mapping[str, str]) -> str:
    """Describe, from a process's `versions()`, the software that must be the same on every machine of a cluster.

    That includes the minor version of Python, since a user's model can travel as bytecode.
    """
    python = found["python"].rpartition(".")[0]
    return f"root-tracker {found['root-tracker']} (build {found['build']}) on Python {python}"


def on_worker(wanted: str, call: bytes, *shared: Any) -> Any:
    """Run a task's pickled `call`, a function and its first arguments, with the `shared` arguments after those.

    A worker may have joined after the cluster was checked, so the call stays pickled until the worker's `software`
    is known to be that which is `wanted`.
    """
    if (found := software(versions())) != wanted:
        raise ClusterError(f"This is {wanted}, but a worker has {found}. Install the same one there.")
    with one_thread(), _working(None):
        function, arguments = pickle.loads(call)
        return function(*arguments, *shared)


class _Begun(NamedTuple):
    """A fit whose search is set up, and the seconds that this took."""

    problem: FitProblem
    search: Search
    seconds: float


@dataclass(frozen=True)
class Job:
    """One fit, with all that a worker needs to run it.

    The fit's own seed is spawned from the batch's `seed` by the fit's `position` in the plan, or in a study by its
    `replicate`. `own` holds the user's code.
    """

    fit_id: int
    position: int
    seed: int
    plan: FitPlan
    data: Observations
    own: OwnCode
    replicate: int = 1

    @cached_property
    def kind(self) -> Hashable:
        """A key that is equal for fits that take about as long: the same plan, on data of about the same size."""
        return repr(self.plan), len(self.data).bit_length(), self.data.units.bit_length()

    @property
    def own_seed(self) -> np.random.SeedSequence:
        """The seed of this fit alone."""
        return self.plan.own_seed(self.seed, self.position, self.replicate)

    def methods(self, launched_with: Mapping[str, Any]) -> list[MethodRecord] | None:
        """The record of the fit's methods; None if its plan names one that cannot be found, and so has failed.

        `launched_with` is the code that the batch has stored. A method carries its own source only if that differs.
        """
        try:
            found = self.plan.methods(self.own)
        except InputError:
            return None
        records = [each.record() for each in found]
        for method, record in zip(found, records, strict=True):
            if record["digest"] != launched_with.get(method.name.reference, {}).get("digest"):
                record["source"] = method.target.record["source"]
        return records

    def problem(self) -> FitProblem:
        """The model, data, options and seed of this fit, as the numerics take them."""
        return self.plan.problem(self.data, self.seed, self.position, self.own, self.replicate)

    def _checked(self) -> FitProblem:
        problem = self.problem()
        # A simulated sample may happen to have no failures.
        needs = replace(problem.model.needs, causes=False)
        dataset.require_met(dataset.Dataset(self.data, "", "the data", ""), [needs])
        self.plan.require_suited(self.data, self.own)
        require_true_derivatives(problem.model, problem.data)
        return problem

    def _guarded(self, work: Callable[[], T]) -> T | rows.Finished:
        """Do a part of the fit. Any error but the cluster's becomes the result of a failed fit."""
        try:
            # NumPy's usual settings, whatever the caller has made them.
            with _working(self.fit_id), np.errstate(all="warn", under="ignore"):
                return work()
        except ClusterError:
            raise
        except (Exception, SystemExit) as error:  # a user's model can raise anything
            return rows.failed(self.fit_id, f"{type(error).__name__}: {error}")

    def begin(self, runner: Runner = run_here) -> _Begun | rows.Finished:
        """Check the data and set up the search, whose chunks `runner` is to run. A failure comes back as a result."""

        def begun() -> _Begun:
            began, problem = time.perf_counter(), self._checked()
            return _Begun(problem, problem.search(runner), time.perf_counter() - began)

        return self._guarded(begun)

    def finish(self, begun: _Begun | rows.Finished, opened: Attempts | None = None) -> rows.Finished:
        """Complete a fit that was `begun`, and return its rows.

        `opened` holds the attempts of the first round if those were solved together with other fits', as in
        `Search.finish`.
        """
        if isinstance(begun, rows.Finished):
            return begun
        problem, search, seconds = begun
        if opened is not None:
            seconds += float(opened.seconds.sum())
        began = time.perf_counter() - seconds

        def finished() -> rows.Finished:
            evidence = conclude(problem, search.finish(opened), search.runner, began)
            return rows.done(self.fit_id, evidence, self.plan.traces)

        return self._guarded(finished)

    def run(self, runner: Runner = run_here) -> rows.Finished:
        """Run the whole fit, and return its rows. An error in the fit is returned as a failed fit, and not raised."""
        return self.finish(self.begin(runner))

    def overrun(self) -> rows.Finished:
        """The result of this fit if it overruns its time limit."""
        return rows.failed(self.fit_id, f"It overran its time limit of {self.plan.time_limit:g} s.")


class _Overrun(BaseException):
    """Raised in the thread of a fit to end it. It is no `Exception`, which the fit would catch."""


def interrupt(thread: int) -> None:
    """End the fit that a thread is running, as soon as it is in Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overrun))


_abandoned: list[threading.Thread] = []  # the threads of fits that overran, which may still be running


def within_limit(job: Job, seconds: float) -> rows.Finished | None:
    """Run a job in a thread, and return None if it overruns.

    Python code is then interrupted, but only the end of the process is sure to stop other code.
    """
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


class TaskResult(NamedTuple):
    """What a worker returns for a pack of jobs.

    Attributes:
        finished: the results of the jobs in order. They end early if a job overran its time limit.
        overrun_on: the address of the worker, if a job overran. That worker should be replaced.
        was_crowded: whether an earlier overrun was still running there. The job may then have been slowed by
            it, and is left out of `finished` in place of being failed.
    """

    finished: list[rows.Finished]
    overrun_on: str | None = None
    was_crowded: bool = False


def _run_together(jobs: Sequence[Job]) -> list[rows.Finished]:
    """Run jobs with the first rounds of their searches solved at once, where that changes no bit."""
    begun = [job.begin() for job in jobs]
    opened = iter(search.stacked_openings([each.search for each in begun if isinstance(each, _Begun)]))
    pairs = zip(jobs, begun, strict=True)
    return [job.finish(each, next(opened) if isinstance(each, _Begun) else None) for job, each in pairs]


def run_jobs(jobs: Sequence[Job]) -> TaskResult:
    """The task for a pack of jobs. If any has a time limit they run one by one, up to the first that overruns."""
    if not any(job.plan.time_limit for job in jobs):
        return TaskResult(_run_together(jobs))
    finished: list[rows.Finished] = []
    for job in jobs:
        crowded = any(thread.is_alive() for thread in _abandoned)
        result = within_limit(job, job.plan.time_limit) if job.plan.time_limit else job.run()
        if result is None:
            from distributed import get_worker  # a stored fit is read through this file, and needs no Dask

            if not crowded:
                finished.append(job.overrun())
            return TaskResult(finished, get_worker().address, crowded)
        finished.append(result)
    return TaskResult(finished)
