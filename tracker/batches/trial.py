"""The cost of a planned batch in time and disk space, from a few trial fits that are not stored."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from tracker import stopping
from tracker.batches.planning.planned import PlannedBatch
from tracker.batches.tasks import Job, one_thread, within_limit
from tracker.store import rows
from tracker.store.records import BatchCost
from tracker.store.values import as_json
from tracker.studies.simulation import Recipe

EACH_SECONDS = 10.0  # within which the trials try to reach every cell once
AGAIN_SECONDS = 2.0  # within which they go on to further replicates
LONGEST_SECONDS = 30.0  # of one trial
MOST_REPLICATES = 4

# What SQLite was found to need beyond the values themselves. The benchmark `dry-run` checks these.
STORING_SECONDS = 0.001  # for each fit
ROW_BYTES = 22  # for each row, with its key's index
FIT_BYTES = 1900  # for each fit, with its decision, seal and standings
OBSERVATION_BYTES = 48


class Trial(NamedTuple):
    """What one trial fit cost. One that was cut short has only its time."""

    seconds: float
    bytes: float | None
    failed: bool = False


def _bytes(values: Iterable[Any]) -> int:
    sizes = {type(None): 1, bool: 1, int: 3, float: 9}
    return sum(
        sizes.get(type(each)) or len(each if isinstance(each, str | bytes) else as_json(each))
        for each in values
    )


def _tried(job: Job, planned: PlannedBatch, use_bytes: float) -> Trial:
    began, limit = time.perf_counter(), job.plan.time_limit
    finished = within_limit(job, min(limit or LONGEST_SECONDS, LONGEST_SECONDS))
    seconds = time.perf_counter() - began + STORING_SECONDS
    if finished is None:
        return Trial(seconds, None, failed=limit is not None and limit <= LONGEST_SECONDS)
    stored = [*job.plan.stored(planned.own), *finished.fit, job.methods({}), *map(vars, finished.tests)]
    results = sum(ROW_BYTES + _bytes(row) for table in finished.tables.values() for row in table)
    return Trial(
        seconds, FIT_BYTES + _bytes(stored) + results + use_bytes, isinstance(finished.fit, rows.Failed)
    )


def _trials(planned: PlannedBatch) -> Iterator[tuple[tuple[int, int], Trial]]:
    """Run trials, and yield each with its series and the place of its plan there.

    The series come in a shuffled order, so that those which are reached in time stand for the rest.
    """
    began = time.perf_counter()
    for replicate in range(1, MOST_REPLICATES + 1):
        for number in np.random.default_rng(0).permutation(len(planned.series)).tolist():
            series = planned.series[number]
            if time.perf_counter() - began > (EACH_SECONDS if replicate == 1 else AGAIN_SECONDS):
                return
            use, data = series.use, series.use.observations
            if use.recipe:
                data = Recipe(**use.recipe).draw(planned.seed, number, replicate, planned.own)
            if data is None or (replicate > series.replicates and replicate > 2):
                continue
            shared = len(data) * OBSERVATION_BYTES + _bytes(
                [use.name, use.recipe, use.true_params, use.factors]
            )
            for place, plan in enumerate(series.plans):
                stopping.check()
                job = Job(0, place, planned.seed, plan, data, planned.own, replicate)
                trial = _tried(job, planned, shared / len(series.plans))
                if (replicate, place) == (1, 0) and trial.seconds < AGAIN_SECONDS and not planned.own:
                    # The first trial paid for imports, so it is made again.
                    trial = _tried(replace(job), planned, shared / len(series.plans))
                yield (number, place), trial
                if time.perf_counter() - began > EACH_SECONDS + LONGEST_SECONDS:
                    return


def cost(planned: PlannedBatch) -> BatchCost:
    """Return a batch's size, with estimates of the seconds that it takes on one core and the bytes that it adds."""
    by_cell: dict[tuple[int, int], list[Trial]] = {}
    with one_thread():
        for cell, trial in _trials(planned) if planned.fits else ():
            by_cell.setdefault(cell, []).append(trial)
    every = [trial for trials in by_cell.values() for trial in trials]
    by_place: dict[int, list[Trial]] = {}
    for (_, place), trials in by_cell.items():
        by_place.setdefault(place, []).extend(trials)
    seconds = size = 0.0
    for (number, place), count in planned.fits_by_cell().items() if every else ():
        like = by_cell.get((number, place)) or by_place.get(place) or every
        seconds += count * fmean(trial.seconds for trial in like)
        size += count * fmean([trial.bytes for trial in like if trial.bytes] or [FIT_BYTES])
    return {
        **planned.size(),
        "seconds": seconds,
        "bytes": round(size),
        "trials": len(every),
        "trials_failed": sum(trial.failed for trial in every),
        "trials_unfinished": sum(trial.bytes is None and not trial.failed for trial in every),
    }
