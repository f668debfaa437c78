"""The process that the user launched: it hands out a batch's pending fits, and alone writes the results."""

import shlex
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from distributed import Client

from tracker.batches import jobs
from tracker.batches.ledger import Ledger
from tracker.batches.pool import Pool, Progress, SpreadRunner
from tracker.batches.tasks import Job, run_jobs
from tracker.build import versions
from tracker.errors import TrackerError
from tracker.models.request import OwnModels
from tracker.roots.search import SEARCH_VERSION, chunk_size
from tracker.store import schema
from tracker.store.database import Database
from tracker.store.lookup import require
from tracker.store.queries import status
from tracker.store.records.fits import Software
from tracker.store.writing import batches, results, rows

TASK_SECONDS = 0.5  # of fits packed into one task, whose own cost is some milliseconds
TASK_FITS = 32
MOST_CHUNKS = 20  # in a fit that runs as one task


class _Run:
    """One run through a batch's pending fits. Packing and splitting follow the clock, and change no result."""

    def __init__(self, ledger: Ledger, pool: Pool, own: OwnModels, progress: Progress) -> None:
        self.ledger, self.pool, self.progress = ledger, pool, progress
        self.batch = ledger.read(lambda connection: require(connection, schema.batches, ledger.batch_id))
        count = ledger.read(partial(status.states, batch_id=ledger.batch_id))
        self.total, self.left = count.total(), count["pending"]
        self.jobs = jobs.pending(ledger, int(self.batch.seed), own)
        self.alone: deque[Job] = deque()  # from a task that killed its workers
        self.seconds: dict[int, float] = {}  # that a fit takes, by cell

    def is_large(self, job: Job) -> bool:
        if self.seconds.get(job.cell, TASK_SECONDS) < TASK_SECONDS:
            return False
        problem = job.problem()
        chunks = problem.options.planned_attempts(problem.model) / chunk_size(problem.model, job.data)
        return chunks > (MOST_CHUNKS if self.left > self.pool.capacity else 1)

    def packs(self) -> Iterator[list[Job]]:
        """Small fits, packed into tasks. A large one is run here and now, spread over the cluster."""
        pack: list[Job] = []
        seconds = 0.0
        for job in self.jobs:
            if self.is_large(job):
                self.save([job], [job.run(SpreadRunner(self.pool, self.progress))])
                continue
            pack.append(job)
            seconds += self.seconds.get(job.cell, TASK_SECONDS)
            if seconds >= TASK_SECONDS or len(pack) >= min(TASK_FITS, self.left / self.pool.capacity):
                yield pack
                pack, seconds = [], 0.0
        if pack:
            yield pack

    def save(self, done: Sequence[Job], finished: Sequence[rows.Finished]) -> None:
        for job, each in zip(done, finished, strict=True):
            self.seconds[job.cell] = (
                each.fit.seconds if isinstance(each.fit, rows.Done) else TASK_SECONDS / 10
            )
        if (self.batch.versions, self.batch.search_version) != (versions(), SEARCH_VERSION):
            software: Software = {"versions": versions(), "search_version": SEARCH_VERSION}
            finished = [replace(each, software=software) for each in finished]
        self.ledger.write(
            partial(results.save, finished=finished, launched_by=self.batch.launched_by, seed=self.batch.seed)
        )
        self.left -= len(finished)
        if self.total > 1:  # a lone fit's progress is that of its attempts
            self.progress("fits", self.total - self.left, self.total)

    def collect(self) -> tuple[list[Job], list[rows.Finished]]:
        done: list[Job] = []
        finished: list[rows.Finished] = []
        for pack, outcome in self.pool.finished():
            if outcome is None and len(pack) > 1:
                self.alone += pack
            else:
                done += pack
                finished += outcome or [rows.failed(pack[0].fit_id, "It killed every worker that ran it.")]
        return done, finished

    def run(self) -> None:
        self.progress("fits", self.total - self.left, self.total)
        packs = self.packs()
        done: list[Job] = []
        finished: list[rows.Finished] = []
        while True:
            while len(self.pool) < self.pool.capacity and (
                pack := [self.alone.popleft()] if self.alone else next(packs, [])
            ):
                self.pool.start(run_jobs, pack)
            if done:  # only now, so that the workers are busy meanwhile
                self.save(done, finished)
            if not len(self.pool):
                return
            done, finished = self.collect()


def how_to_resume(database: Database, batch_id: int, own: OwnModels) -> str:
    models = "".join(f" --model {name}" for name in own)
    return f"Finished fits are kept. To go on: tracker resume {batch_id} --db {shlex.quote(database.label)}{models}"


def work(
    database: Database,
    batch_id: int,
    own: OwnModels,
    client: Client,
    progress: Progress,
    retry_failed: bool = False,
) -> None:
    with Ledger(database, batch_id) as ledger:
        try:
            if retry_failed:
                ledger.write(partial(batches.reopen_failed, batch_id=batch_id))
            _Run(ledger, Pool(client), own, progress).run()
        except KeyboardInterrupt as stop:
            stop.add_note(how_to_resume(database, batch_id, own))
            raise
        except TrackerError as error:
            raise TrackerError(f"{error}\n{how_to_resume(database, batch_id, own)}") from None
