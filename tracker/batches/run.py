"""One pass through a batch's pending fits: reading them as jobs, handing them to the cluster, and saving them."""

import math
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tracker import stopping
from tracker.batches.ledger import Ledger
from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.simulation import Recipe
from tracker.batches.queue import is_selection
from tracker.batches.session import Session, SpreadRunner
from tracker.batches.tasks import Job, Returned, WorkerKilled, run_jobs
from tracker.batches.where import Progress, Where
from tracker.build import versions
from tracker.data.observations import Observations
from tracker.models.request import OwnModels
from tracker.roots.search import SEARCH_VERSION
from tracker.store import batch_status, leases, observations, rows, writing
from tracker.store.records import Software
from tracker.waiting import Wait

# A batch's pending fits as jobs, a page at a time, as the database has them.


PAGE_FITS = 200
PAGE_ROWS = 200_000


def _data(ledger: Ledger, page: Sequence[Any], seed: int, own: OwnModels) -> dict[int, Observations]:
    """The datasets of a page of fits, by use, as many as are light to hold. Simulated ones are stored first."""
    found: dict[int, Observations] = {}
    drawn, rows = {}, 0
    for fit in page:
        if fit.use in found:
            continue
        if rows > PAGE_ROWS:
            break
        if fit.use in ledger.at_hand:
            found[fit.use] = ledger.at_hand[fit.use]
        elif fit.dataset_id is None:
            found[fit.use] = drawn[fit.use] = Recipe(**fit.recipe).draw(seed, fit.series, fit.replicate, own)
        else:
            found[fit.use] = ledger.read(partial(observations.load_observations, dataset_id=fit.dataset_id))
        rows += len(found[fit.use])
    if drawn:
        ledger.write(partial(writing.fill_uses, batch_id=ledger.batch_id, drawn=drawn))
    return found


def pending_jobs(ledger: Ledger, seed: int, own: OwnModels, time_limit: float | None) -> Iterator[Job]:
    after = -1
    while page := ledger.read(
        partial(batch_status.pending_fits, batch_id=ledger.batch_id, after=after, most=PAGE_FITS)
    ):
        data = _data(ledger, page, seed, own)
        for fit in (fit for fit in page if fit.use in data):
            after = fit.position
            plan = FitPlan(fit.model, fit.components, **fit.options)
            plan = replace(plan, time_limit=time_limit or plan.time_limit)
            yield Job(fit.id, fit.position, seed, plan, data[fit.use], own)


# One pass through a batch's pending fits. Packing and splitting follow the clock, and change no result.


TASK_SECONDS = 0.5  # of fits packed into one task, whose own cost is some milliseconds
TASK_FITS = 32
MOST_CHUNKS = 20  # in a fit that runs as one task
TRIAL_SECONDS = 2.0  # after which a batch in this process is judged,
LONG_SECONDS = 15.0  # and is worth worker processes if it has this long to go


class Dispatcher:
    def __init__(
        self, ledger: Ledger, session: Session, own: OwnModels, time_limit: float | None, progress: Progress
    ) -> None:
        self.ledger, self.where, self.pool, self.progress = ledger, session.where, session.pool, progress
        self.batch = ledger.batch()
        count = ledger.read(partial(batch_status.states, batch_id=ledger.batch_id))
        self.total, self.left, self.saved = count.total(), count["pending"], 0
        self.fresh = pending_jobs(ledger, int(self.batch.seed), own, time_limit)
        self.again: deque[Job] = deque()  # taken from `fresh`, but not begun
        self.suspects: deque[Job] = deque()  # from tasks whose workers died
        self.on_trial: Job | None = None  # a suspect that has the cluster to itself
        self.frozen_before = 0
        self.seconds: dict[Hashable, float] = {}  # that a fit takes, by its kind
        self.finished: list[rows.Finished] = []  # and not yet saved
        self.withheld: list[
            rows.Finished
        ] = []  # of a selection: the one result that `selection.conclude` saves
        self.moving: Where | None = None
        self.began = Wait()
        ledger.activity = self.activity

    def activity(self) -> leases.Activity:
        fits, stall = self.pool.watchdog.fits, self.pool.watchdog.stall
        return {"fits": (stall and stall.fits) or sorted(fits), "waiting_for": stall and stall.why}

    def is_large(self, job: Job) -> bool:
        """Whether to spread its search. Part of such a fit runs here, where no time limit could stop it."""
        if job.plan.time_limit or self.seconds.get(job.kind, TASK_SECONDS) < TASK_SECONDS:
            return False
        return job.plan.chunks(job.data, job.own) > (MOST_CHUNKS if self.left > self.pool.capacity else 1)

    def peek(self) -> Job | None:
        """The next fit that may begin now. It stays first in `again`."""
        if not (self.moving or self.suspects or self.on_trial or self.again):
            self.again.extend(filter(None, [next(self.fresh, None)]))
        if self.again and self.again[0].plan.time_limit and self.pool.in_process:
            self.moving = self.where.in_processes(self.left)
        return None if self.moving or self.suspects or self.on_trial or not self.again else self.again[0]

    def pack(self) -> list[Job]:
        pack: list[Job] = []
        seconds, most = 0.0, min(TASK_FITS, self.left / self.pool.capacity)
        while not pack or (seconds < TASK_SECONDS and len(pack) < most):
            if not (job := self.peek()) or self.is_large(job):
                break
            pack.append(self.again.popleft())
            seconds += self.seconds.get(job.kind, TASK_SECONDS)
        return pack

    def packs(self) -> list[list[Job]]:
        """The tasks to start. Dask blames a worker's death on all its tasks, so each suspect is tried alone."""
        if self.suspects and not self.pool.flying:
            self.on_trial, self.frozen_before = self.suspects.popleft(), self.pool.watchdog.ended_frozen
            return [[self.on_trial]]
        packs: list[list[Job]] = []
        while len(self.pool.flying) + len(packs) < self.pool.capacity and (pack := self.pack()):
            packs.append(pack)
        return packs

    def note(self, job: Job, finished: rows.Finished) -> None:
        self.seconds[job.kind] = (
            finished.fit.seconds if isinstance(finished.fit, rows.Done) else TASK_SECONDS / 10
        )
        self.finished.append(finished)

    def save(self, beginning: Sequence[Job]) -> None:
        """Store what has finished, and what is about to begin: a fit that ends this process is then named."""
        flying = [*beginning, *(job for pack in self.pool.flying for job in pack)]
        self.pool.watchdog.fits = {job.fit_id for job in flying}
        self.pool.watchdog.time_limit = max(
            (job.plan.time_limit or math.inf for job in flying), default=math.inf
        )
        finished, self.finished = self.finished, []
        if (self.batch.versions, self.batch.search_version) != (versions(), SEARCH_VERSION):
            software: Software = {"versions": versions(), "search_version": SEARCH_VERSION}
            finished = [replace(each, software=software) for each in finished]
        to_save = finished
        if is_selection(self.batch.spec) and not self.withheld:
            self.withheld, to_save = finished[:1], finished[1:]
        self.ledger.save(to_save, self.batch.launched_by, self.batch.seed)
        self.left, self.saved = self.left - len(finished), self.saved + len(to_save)
        if finished and self.total > 1:  # a lone fit's progress is that of its attempts
            self.progress("fits", self.total - self.left, self.total)

    def spread(self, job: Job) -> None:
        try:
            self.note(job, job.run(SpreadRunner(self.pool, self.progress)))
        except WorkerKilled:
            self.suspects.append(job)
        self.pool.watchdog.fed()

    def landed(self, pack: list[Job], outcome: Returned | None) -> None:
        tried, self.on_trial = self.on_trial, None
        if outcome:
            for job, finished in zip(pack, outcome.finished, strict=False):
                self.note(job, finished)
            self.again.extendleft(reversed(pack[len(outcome.finished) :]))
            if outcome.spent_worker:
                self.pool.watchdog.replace(outcome.spent_worker, must=outcome.was_crowded)
        elif tried is None:
            self.suspects += pack
        elif self.pool.watchdog.ended_frozen > self.frozen_before:
            self.note(tried, tried.overrun())
        else:
            self.note(tried, rows.failed(tried.fit_id, "It killed every worker that ran it."))

    def is_long(self) -> bool:
        done, seconds = self.saved + len(self.withheld) + len(self.finished), self.began.seconds
        left = self.left - len(self.finished) - sum(map(len, self.pool.flying))
        return seconds > TRIAL_SECONDS and done > 0 and left * seconds / done > LONG_SECONDS

    def run(self) -> Where | None:
        """Go on to the end, or until the work is better done elsewhere, and then say where."""
        self.progress("fits", self.total - self.left, self.total)
        while True:
            if self.where.may_grow and self.is_long():
                self.moving = self.where.in_processes()
            packs = self.packs()
            large = [self.again.popleft()] if (job := self.peek()) and self.is_large(job) else []
            self.save([*large, *(job for pack in packs for job in pack)])
            if self.left:
                stopping.check()
            for pack in packs:
                self.pool.start(run_jobs, pack)
            if large:
                self.spread(*large)
            elif self.pool.flying:
                for pack, outcome in self.pool.finished():
                    self.landed(pack, outcome)
            else:
                return self.moving
