"""What runs on a worker. Workers compute and return values; they never see the database or a file."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from tracker.batches.plan import FitPlan
from tracker.build import versions
from tracker.data.observations import Observations
from tracker.errors import TrackerError
from tracker.fitting.evidence import Problem, gather
from tracker.models.request import OwnModels
from tracker.reading import dataset
from tracker.roots.search import Runner, run_here
from tracker.store.writing import rows

T = TypeVar("T")


class ClusterError(TrackerError):
    """An error that is the cluster's fault and not a fit's, so the fit stays pending."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since the number of threads changes a result's last bits."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def on_worker(build: str, function: Callable[..., T], *arguments: Any) -> T:
    if versions()["build"] != build:  # one that joined after the cluster was checked
        raise ClusterError(f"A worker has build {versions()['build']} of root-tracker, and not {build}.")
    with one_thread():
        return function(*arguments)


@dataclass(frozen=True)
class Job:
    fit_id: int
    cell: int
    position: int
    seed: int
    plan: FitPlan
    data: Observations
    own: OwnModels

    def problem(self) -> Problem:
        return self.plan.problem(self.data, self.seed, self.position, self.own)

    def run(self, runner: Runner = run_here) -> rows.Finished:
        try:
            problem = self.problem()
            needs = replace(
                problem.model.needs, causes=False
            )  # a simulated sample may happen to have no failures
            dataset.require_met(dataset.Dataset(self.data, "", "the data", ""), [needs])
            self.plan.require_suited(self.data, self.own)
            return rows.done(self.fit_id, gather(problem, runner), self.plan.traces)
        except ClusterError:
            raise
        except (Exception, SystemExit) as error:  # a user's model can raise anything
            return rows.failed(self.fit_id, f"{type(error).__name__}: {error}")


def run_jobs(jobs: Sequence[Job]) -> list[rows.Finished]:
    return [job.run() for job in jobs]
