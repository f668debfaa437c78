"""How fits are packed, spread, retried and timed, with mishaps acted out in this process."""

from types import SimpleNamespace

import pytest

import tracker
from scripts.outcomes import contents
from tests.batches.support import SMALL, errors, status
from tests.batches.troublesome import HABITS, Rate
from tests.support import planned
from tracker.batches import cluster, run, tasks
from tracker.batches.ledger import Ledger
from tracker.batches.planning.own_code import supplied
from tracker.batches.tasks import ClusterLost, Job, TaskResult, WorkerKilled, run_jobs
from tracker.batches.watchdog import Watchdog
from tracker.batches.where import Where
from tracker.data.observations import Observations

KILLED = "It killed every worker that ran it."


def fail(error):
    raise error


def act_out(monkeypatch, mishap=lambda pool, pack: None):
    """Give the ids in each task that is started. A `mishap` may return an error or a result to end it with."""
    packs, start = [], cluster.Pool.start

    def start_or_not(pool, function, pack):
        packs.append([job.fit_id for job in pack])
        ending = mishap(pool, pack)
        if isinstance(ending, Exception):
            return start(pool, lambda _: fail(ending), pack)
        return start(pool, function if ending is None else lambda _: ending, pack)

    monkeypatch.setattr(cluster.Pool, "start", start_or_not)
    return packs


def test_quick_fits_are_packed_once_they_are_timed_and_read_a_page_at_a_time(monkeypatch):
    tracker.run(SMALL, replicates=12, db="calm.db")
    for name, value in {"TASK_SECONDS": 60, "TASK_FITS": 3, "PAGE_FITS": 5, "PAGE_ROWS": 30}.items():
        monkeypatch.setattr(run, name, value)
    packs, told = act_out(monkeypatch), []
    tracker.run(SMALL, replicates=12, progress=lambda *count: told.append(count))
    assert packs[:3] == [[1], [2], [3, 4, 5]]
    assert [fit for pack in packs for fit in pack] == list(range(1, 13))
    assert (told[0], told[-1]) == (("fits", 0, 12), ("fits", 12, 12))
    assert contents("tracker.db") == contents("calm.db")


def test_a_large_fit_is_spread_only_when_workers_would_be_idle(monkeypatch):
    monkeypatch.setattr(run, "TASK_SECONDS", 0)
    monkeypatch.setattr(run.FitPlan, "chunks", lambda *_: 2)
    packs, told = act_out(monkeypatch), set()
    tracker.run(SMALL, progress=lambda what, *_: told.add(what))
    assert (packs, told) == ([], {"fits", "attempts"})
    tracker.run(SMALL, replicates=3)
    assert packs[:2] == [[3], [4]]


@pytest.mark.parametrize("freezes", [False, True])
def test_only_a_suspect_that_kills_its_workers_alone_has_failed(freezes, monkeypatch):
    def kill(pool, pack):
        if pack[0].fit_id == 2:
            alone.append(not pool.in_flight)
            pool.watchdog.ended_frozen += freezes
        return WorkerKilled() if pack[0].fit_id == 2 or len(packs) == 1 else None

    monkeypatch.setattr(Job, "overrun", lambda job: tasks.rows.failed(job.fit_id, "It overran."))
    alone, packs = [], act_out(monkeypatch, kill)
    tracker.run(SMALL, replicates=3)
    assert errors() == [None, "It overran." if freezes else KILLED, None]
    assert (alone, packs[-1]) == ([False, True], [3])


def test_a_fit_that_a_crowded_worker_left_out_is_run_again_on_another(monkeypatch):
    replaced = []
    monkeypatch.setattr(Watchdog, "replace", lambda _, address, must: replaced.append((address, must)))
    packs = act_out(monkeypatch, lambda *_: TaskResult([], "there", True) if len(packs) == 1 else None)
    assert tracker.run(SMALL)["done"] == 2
    assert (packs, replaced) == ([[1], [2], [1]], [("there", True)])


def test_a_lost_cluster_is_reached_again_but_not_for_ever(monkeypatch, clock):
    def lose(pool, pack):
        clock.sleep(70)
        return ClusterLost("It is gone.")

    packs = act_out(monkeypatch, lose)
    with pytest.raises(tracker.TrackerError, match=r"It is gone.\nFinished fits are kept"):
        tracker.run(SMALL, replicates=1)
    assert packs == [[1]] * 3
    assert (status()["failed"], status()["state"]) == (0, "interrupted")


def test_a_database_that_keeps_nothing_is_given_up(monkeypatch):
    monkeypatch.setattr(Ledger, "save", lambda *_: None)
    packs = act_out(monkeypatch)
    with pytest.raises(tracker.TrackerError, match="does not keep"):
        tracker.run(SMALL)
    assert packs == [[1], [2]] * 3


@pytest.mark.parametrize(("seconds_each", "places"), [(2, ["auto"]), (50, ["auto", 2])])
def test_only_a_batch_with_long_to_go_moves_to_processes(seconds_each, places, monkeypatch, clock):
    asked, connect = [], Where.connect
    monkeypatch.setattr(run, "LONG_SECONDS", 200)
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    monkeypatch.setattr(Where, "connect", lambda where: asked.append(where.workers) or connect(Where()))
    act_out(monkeypatch, lambda *_: clock.sleep(seconds_each))
    assert tracker.run(SMALL, replicates=8, workers="auto")["done"] == 8
    assert asked == places


@pytest.mark.parametrize("crowded", [False, True])
def test_a_task_ends_at_a_fit_that_overruns(crowded, monkeypatch):
    def job(number, largest, time_limit):
        own, data = supplied(Rate), Observations.of([1.0, largest], [1.0, largest])
        plan, _ = planned(
            data, next(iter(own)), 1, own, starts=2, probes=False, tests=[], time_limit=time_limit
        )
        return Job(number, number, 1, plan, data, own)

    monkeypatch.setattr("distributed.get_worker", lambda: SimpleNamespace(address="here"))
    monkeypatch.setattr(tasks, "_abandoned", [SimpleNamespace(is_alive=lambda: crowded)])
    result = run_jobs([job(1, 3, 60), job(2, HABITS["loops"], 0.05), job(3, 3, 60)])
    said = [getattr(each.fit, "error", None) for each in result.finished]
    assert said == ([None] if crowded else [None, "It overran its time limit of 0.05 s."])
    assert (result.overrun_on, result.was_crowded) == ("here", crowded)
