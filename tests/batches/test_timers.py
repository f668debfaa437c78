"""The watchdog's timers, on a clock that the tests advance, and with stand-ins for Dask and its processes."""

from concurrent.futures import Future
from unittest.mock import Mock

import pytest

from tracker.batches import watchdog
from tracker.batches.tasks import ClusterError, ClusterLost
from tracker.batches.watchdog import Stall, Watchdog, WorkerProcesses

WORKERS = {"there": {"name": "worker-1", "last_seen": 0.0, "nanny": None}}


def watching(workers=WORKERS, is_ours=False):
    """A watchdog whose thread has ended, with a task for fit 1 in flight."""
    dog = Watchdog(Mock(status="running"), workers, is_ours)
    dog.close()
    dog.tasks, dog.fits = ["a task"], {1}
    return dog


def answering(monkeypatch, answer):
    (asked := Future()).set_result(answer)
    monkeypatch.setattr(watchdog, "ask", lambda *_: asked)


def stall_after(seconds, dog, clock):
    clock.sleep(seconds)
    dog._look_for_stall()
    return dog.stall


def test_a_stall_is_a_gap_that_is_long_in_itself_and_beside_earlier_gaps(clock, monkeypatch):
    dog = watching()
    answering(monkeypatch, {"there": {None: 130.0, 1: 130.0, 7: 130.0}})
    hangs = Stall("Fit 1 has run for 2 min. --time-limit gets past a fit that hangs.", [1])
    assert [stall_after(seconds, dog, clock) for seconds in (100, 30)] == [None, hangs]
    dog.note_progress()
    assert stall_after(100, dog, clock) is None
    dog.note_progress()
    answering(monkeypatch, {"there": TimeoutError()})
    silent = Stall("Worker there does not answer.", [])
    assert [stall_after(seconds, dog, clock) for seconds in (480, 120)] == [None, silent]
    dog.tasks = []
    assert stall_after(1000, dog, clock) is None


def test_our_own_cluster_is_lost_when_it_is_twice_found_idle(clock, monkeypatch):
    dog = watching(is_ours=True)
    answering(monkeypatch, {"there": {}})
    assert stall_after(130, dog, clock) == Stall("The workers have not begun our tasks.", [])
    with pytest.raises(ClusterLost, match="idle"):
        stall_after(5, dog, clock)


def test_only_a_cluster_that_has_had_workers_is_given_up_for_having_none(clock):
    new, emptied = watching({}), watching()
    emptied.workers = {}
    assert stall_after(3500, emptied, clock).why == "The scheduler has no workers."
    with pytest.raises(ClusterError, match="has had no workers"):
        stall_after(200, emptied, clock)
    assert stall_after(10**6, new, clock).why == "The scheduler has no workers."


def test_a_worker_that_is_silent_beyond_the_time_limit_is_ended_unless_it_is_suspended(clock):
    dog, processes = watching(), Mock()
    dog.time_limit, ended = 60, []
    for seconds, suspended in [(0, False), (100, True), (62, False), (4, False)]:
        clock.sleep(seconds)
        processes.is_suspended.return_value = suspended
        dog._end_frozen(processes)
        ended.append(dog.ended_frozen)
    assert ended == [0, 0, 0, 1]
    processes.end.assert_called_once_with("worker-1")


def test_a_worker_without_a_nanny_is_an_error_only_if_it_must_be_replaced(monkeypatch):
    dog = watching()
    answering(monkeypatch, WORKERS)
    dog.replace("there", must=False)
    with pytest.raises(ClusterError, match="has no nanny"):
        dog.replace("there", must=True)
    dog.processes = Mock()
    dog.replace("there", must=True)
    dog.processes.end.assert_called_once_with("worker-1")


@pytest.fixture
def children(monkeypatch):
    """Stand-ins for the worker processes that have been started."""

    def start(*_, **__):
        started.append(Mock(**{"poll.return_value": None}))
        return started[-1]

    started = []
    monkeypatch.setattr(watchdog.subprocess, "Popen", start)
    monkeypatch.setattr(watchdog.psutil, "Process", Mock())
    return started


def test_worker_processes_are_woken_and_replaced(children, clock):
    processes, seen = WorkerProcesses("nowhere", 1), watchdog.psutil.Process.return_value
    processes.tend([])
    seen.status.return_value = watchdog.psutil.STATUS_STOPPED
    for seconds, wakings in [(200, 0), (5, 0), (6, 1)]:
        clock.sleep(seconds)
        processes.tend([])
        assert (seen.resume.call_count, len(children)) == (wakings, 1)
    seen.status.return_value = watchdog.psutil.STATUS_RUNNING
    for seconds, known, started in [(200, ["worker-1"], 1), (100, [], 1), (30, [], 2)]:
        clock.sleep(seconds)
        processes.tend(known)
        assert len(children) == started
    processes.close()
    assert [child.kill.call_count for child in children] == [1, 1]


def test_worker_processes_that_keep_failing_to_start_are_given_up(children):
    processes = WorkerProcesses("nowhere", 1)
    with pytest.raises(ClusterError, match="end as soon as they start"):
        for _ in range(10):
            processes.tend([])
            children[-1].poll.return_value = 1
    assert len(children) == watchdog.FAILED_STARTS
