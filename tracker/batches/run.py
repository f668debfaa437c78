"""One pass through a batch's pending fits: reading them as jobs, handing them to the cluster, and saving them.

Small fits are packed several to a task. A large fit is led from this process, with the chunks of its search
spread over the workers. Both choices follow the clock, and neither changes any result.
"""

import math
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tracker import stopping
from tracker.batches.ledger import Ledger
from tracker.batches.planning.plan import FitPlan
from tracker.batches.queue import is_selection
from tracker.batches.session import Session, SpreadRunner
from tracker.batches.tasks import Job, TaskResult, WorkerKilled, run_jobs
from tracker.batches.where import Progress, Where
from tracker.build import versions
from tracker.data.observations import Observations
from tracker.methods import MethodRecord, OwnCode
from tracker.roots.search import SEARCH_VERSION
from tracker.store import batch_status, leases, observations, rows, writing
from tracker.store.records import Software
from tracker.studies.simulation import Recipe
from tracker.waiting import Wait

# Pending fits are read in pages of this many. A page ends early once its datasets have this many rows.
PAGE_FITS = 200
PAGE_ROWS = 200_000

# A task itself costs some milliseconds, so fits are packed into one until it has this much work, or this many fits.
TASK_SECONDS = 0.5
TASK_FITS = 32

# While there are fits enough for every worker, a fit is spread only if its search has more chunks than this.
MOST_CHUNKS = 20

# A batch that may move to worker processes does so after its trial, if it seems to have this long to go.
TRIAL_SECONDS = 2.0
LONG_SECONDS = 15.0


def pending_jobs(ledger: Ledger, seed: int, own: OwnCode, time_limit: float | None) -> Iterator[Job]:
    """The batch's pending fits as jobs, in the order of its plan. A `time_limit` replaces that of each fit."""
    after = -1
    while page := ledger.read(
        partial(batch_status.pending_fits, batch_id=ledger.batch_id, after=after, most=PAGE_FITS)
    ):
        for fit in {each.series: each for each in page if each.recipe}.values():
            Recipe(**fit.recipe).require_same_population(fit.true_params, own)
        data = _datasets(ledger, page, seed, own)
        for fit in page:
            if fit.use not in data:
                continue  # it comes again on the next page
            after = fit.position
            plan = FitPlan.of_row(fit)
            plan = replace(plan, time_limit=time_limit or plan.time_limit)
            yield Job(fit.id, fit.position, seed, plan, data[fit.use], own, fit.replicate)


def _datasets(ledger: Ledger, page: Sequence[Any], seed: int, own: OwnCode) -> dict[int, Observations]:
    """The datasets of a page of fits, by the number of their use, up to `PAGE_ROWS`.

    A simulated dataset is drawn and stored here, when its first fit is due.
    """
    found: dict[int, Observations] = {}
    drawn: dict[int, Observations] = {}
    rows_held = 0
    for fit in page:
        if fit.use in found:
            continue
        if rows_held > PAGE_ROWS:
            break
        if fit.use in ledger.at_hand:
            data = ledger.at_hand[fit.use]
        elif fit.dataset_id is None:
            data = drawn[fit.use] = Recipe(**fit.recipe).draw(seed, fit.series, fit.replicate, own)
        else:
            data = ledger.read(partial(observations.load_observations, dataset_id=fit.dataset_id))
        found[fit.use] = data
        rows_held += len(data)
    if drawn:
        ledger.write(partial(writing.fill_uses, batch_id=ledger.batch_id, drawn=drawn))
    return found


class Dispatcher:
    """Makes one pass through the pending fits of a batch whose lease is held. `run` is the loop.

    When workers die, Dask blames every task that they had. So the jobs of such a task become suspects: nothing
    new begins, and each suspect is then run with the cluster to itself. Only a job that kills its workers even
    then is stored as failed.

    Attributes:
        left: the number of fits that have still to finish.
        saved: the number of fits that this pass has stored.
        withheld: for a selection, the one result that is left for `selection.conclude` to store.
    """

    def __init__(
        self, ledger: Ledger, session: Session, own: OwnCode, time_limit: float | None, progress: Progress
    ) -> None:
        self._ledger, self._progress = ledger, progress
        self._where, self._pool, self._watchdog = session.where, session.pool, session.pool.watchdog
        self.batch = ledger.batch()
        count = ledger.read(partial(batch_status.states, batch_id=ledger.batch_id))
        self._total = count.total()
        self.left = count["pending"]
        self.saved = 0
        self.withheld: list[rows.Finished] = []

        # A job goes from unread to waiting, then into the pool, and its result from unsaved to the database.
        self._unread = pending_jobs(ledger, int(self.batch.seed), own, time_limit)
        self._waiting: deque[Job] = deque()
        self._unsaved: list[rows.Finished] = []

        self._suspects: deque[Job] = deque()
        self._on_trial: Job | None = None  # the suspect that is running alone
        self._frozen_before_trial = 0  # the number of frozen workers that the watchdog had ended by then

        self._seconds: dict[Hashable, float] = {}  # what the latest fit of each `Job.kind` took
        self._methods: dict[Hashable, list[MethodRecord] | None] = {}  # by `Job.kind` too
        self._move_to: Where | None = None
        self._clock = Wait()
        ledger.activity = self._activity

    def run(self) -> Where | None:
        """Run fits until none is left, and return None; or until they are better run elsewhere, and return where."""
        self._report()
        while True:
            if not self._move_to and self._where.may_grow and self._is_long():
                self._move_to = self._where.in_processes()
            packs = self._next_packs()
            large = self._next_large()
            beginning = [job for pack in packs for job in pack]
            if large:
                beginning.append(large)

            self.save(beginning)
            if self.left:
                stopping.check()

            for pack in packs:
                self._pool.start(run_jobs, pack)
            if large:
                self._run_spread(large)
            elif self._pool.in_flight:
                for pack, result in self._pool.finished():
                    self._collect(pack, result)
            else:
                return self._move_to

    # Choosing what to begin

    def _peek(self) -> Job | None:
        """The next job, which stays first among those waiting. None if there is none, or none may begin now."""
        if self._move_to or self._suspects or self._on_trial:
            return None
        if not self._waiting:
            job = next(self._unread, None)
            if job is None:
                return None
            self._waiting.append(job)
        job = self._waiting[0]
        if job.plan.time_limit and self._pool.in_process:
            self._move_to = self._where.in_processes(self.left)
            return None
        return job

    def _expected_seconds(self, job: Job) -> float:
        """How long a job should take. The first of its kind is taken to fill a task."""
        return self._seconds.get(job.kind, TASK_SECONDS)

    def _is_large(self, job: Job) -> bool:
        """Whether to spread a job's search over the workers."""
        if job.plan.time_limit:  # part of a spread fit runs in this process, where no limit could stop it
            return False
        if self._expected_seconds(job) < TASK_SECONDS:
            return False
        has_work_for_all = self.left > self._pool.capacity
        return job.plan.chunks(job.data, job.own) > (MOST_CHUNKS if has_work_for_all else 1)

    def _next_pack(self) -> list[Job]:
        """Take the small jobs for one task. Near the end of a batch packs shrink, so that every worker has some."""
        most = min(TASK_FITS, self.left / self._pool.capacity)
        pack: list[Job] = []
        seconds = 0.0
        while (job := self._peek()) and not self._is_large(job):
            pack.append(self._waiting.popleft())
            seconds += self._expected_seconds(job)
            if seconds >= TASK_SECONDS or len(pack) >= most:
                break
        return pack

    def _next_packs(self) -> list[list[Job]]:
        """Take the jobs for as many tasks as the pool has room for, or one suspect if the pool is empty."""
        if self._suspects and not self._pool.in_flight:
            self._on_trial = self._suspects.popleft()
            self._frozen_before_trial = self._watchdog.ended_frozen
            return [[self._on_trial]]
        packs: list[list[Job]] = []
        while len(self._pool.in_flight) + len(packs) < self._pool.capacity and (pack := self._next_pack()):
            packs.append(pack)
        return packs

    def _next_large(self) -> Job | None:
        """Take the next job if it is large."""
        job = self._peek()
        return self._waiting.popleft() if job and self._is_large(job) else None

    def _is_long(self) -> bool:
        """Whether, at the pace so far, the fits that have not begun are worth starting worker processes for."""
        seconds = self._clock.seconds
        finished = self.saved + len(self.withheld) + len(self._unsaved)
        if seconds <= TRIAL_SECONDS or not finished:
            return False
        not_begun = self.left - len(self._unsaved) - len(self._jobs_in_flight())
        return not_begun * seconds / finished > LONG_SECONDS

    def _jobs_in_flight(self) -> list[Job]:
        return [job for pack in self._pool.in_flight for job in pack]

    # Collecting results

    def _run_spread(self, job: Job) -> None:
        try:
            self._record(job, job.run(SpreadRunner(self._pool, self._progress)))
        except WorkerKilled:
            self._suspects.append(job)
        self._watchdog.note_progress()

    def _collect(self, pack: list[Job], result: TaskResult | None) -> None:
        """Take in a task that has ended. Its `result` is None if its workers died."""
        suspect, self._on_trial = self._on_trial, None
        if result is not None:
            for job, finished in zip(pack, result.finished, strict=False):
                self._record(job, finished)
            not_finished = pack[len(result.finished) :]
            self._waiting.extendleft(reversed(not_finished))
            if result.overrun_on:
                self._watchdog.replace(result.overrun_on, must=result.was_crowded)
        elif suspect is None:
            self._suspects += pack
        elif self._watchdog.ended_frozen > self._frozen_before_trial:
            self._record(suspect, suspect.overrun())
        else:
            self._record(suspect, rows.failed(suspect.fit_id, "It killed every worker that ran it."))

    def _record(self, job: Job, finished: rows.Finished) -> None:
        if isinstance(finished.fit, rows.Done):
            self._seconds[job.kind] = finished.fit.seconds
        else:
            self._seconds[job.kind] = TASK_SECONDS / 10  # a failure is not timed, and is taken to be quick
        if job.kind not in self._methods:
            self._methods[job.kind] = job.methods(self.batch.code or {})
        self._unsaved.append(replace(finished, methods=self._methods[job.kind]))

    # Saving

    def save(self, beginning: Sequence[Job] = ()) -> None:
        """Store the results that have come in, and with them which fits are running or `beginning`.

        The latter are stored before they begin, so that a fit which kills this very process can be named afterwards.
        """
        running = [*beginning, *self._jobs_in_flight()]
        self._watchdog.fits = {job.fit_id for job in running}
        self._watchdog.time_limit = max(
            (job.plan.time_limit or math.inf for job in running), default=math.inf
        )

        finished, self._unsaved = self._unsaved, []
        if (self.batch.versions, self.batch.search_version) != (versions(), SEARCH_VERSION):
            software: Software = {"versions": versions(), "search_version": SEARCH_VERSION}
            finished = [replace(each, software=software) for each in finished]
        to_save = finished
        if is_selection(self.batch.spec) and not self.withheld:
            self.withheld, to_save = finished[:1], finished[1:]
        self._ledger.save(to_save, self.batch.launched_by, self.batch.seed)

        self.saved += len(to_save)
        self.left -= len(finished)
        if finished and self._total > 1:  # a lone fit's progress is that of its attempts
            self._report()

    def _report(self) -> None:
        self._progress("fits", self._total - self.left, self._total)

    def _activity(self) -> leases.Activity:
        """What each renewal of the lease records, for `tracker status` to show."""
        stall = self._watchdog.stall
        fits = sorted(self._watchdog.fits)
        if stall is None:
            return {"fits": fits, "waiting_for": None}
        return {"fits": stall.fits or fits, "waiting_for": stall.why}
