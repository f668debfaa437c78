"""A batch goes on unaided after a sleep or a worker's death, and gets past a fit that hangs or kills."""

import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import tracker
from scripts.outcomes import contents
from tests.batches.support import errors, spec, started, status, troubled, under_way, undisturbed, workers_of
from tests.batches.troublesome import Rate
from tests.support import ROOT, run, until
from tracker.batches import run as runs
from tracker.batches import watchdog

KILLED = "It killed every worker that ran it."
MODEL = ["--model", "tests.batches.troublesome:Rate"]


@pytest.mark.slow
def test_a_sleep_longer_than_every_timer():
    dask = {
        "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "1s",
        "DASK_DISTRIBUTED__SCHEDULER__IDLE_TIMEOUT": "4s",
    }
    timers = {"store.leases.SECONDS": 2, "batches.watchdog.SCHEDULER_SECONDS": 4}
    with started("run", spec(), "--workers", "0", timers=timers, env=dask) as process:
        under_way()
        os.killpg(process.pid, signal.SIGSTOP)
        time.sleep(6)  # Dask allows ten heartbeats, however short its limit
        os.killpg(process.pid, signal.SIGCONT)
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)
    assert contents("tracker.db") == undisturbed()


@pytest.mark.slow
def test_time_suspended_is_not_counted_and_status_says_stalled(cli):
    command = ["run", troubled("waits"), "--time-limit", "2"]
    with started(*command, timers={"store.leases.SECONDS": 3}) as process:
        until(Path("begun").exists)
        os.killpg(process.pid, signal.SIGSTOP)
        time.sleep(3.1)
        assert "has not renewed its lease" in " ".join(cli.text("status").split())
        assert (status()["state"], status()["in_flight"]) == ("stalled", [1])
        assert "is running" in cli.refused("db", "prune", 1)
        os.killpg(process.pid, signal.SIGCONT)
        time.sleep(0.3)
        Path("go").touch()
        assert process.wait(120) == 0
    assert errors() == [None]


@pytest.mark.slow
def test_the_only_worker_is_killed_twice_and_then_suspended(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "WAKE_SECONDS", 0.5)
    blows, struck = ["kill", "kill", "suspend"], []

    def strike(what, done, total):
        fresh = [each for each in workers_of(os.getpid()) if each not in struck]
        if done and blows and fresh and done > 4 * len(struck):
            getattr(fresh[0], blows.pop(0))()
            struck.append(fresh[0])

    assert tracker.run(spec(), workers=1, progress=strike)["state"] == "done"
    assert (blows, workers_of(os.getpid())) == ([], [])
    assert "Waking it" in caplog.text
    assert contents("tracker.db") == undisturbed()


@pytest.mark.slow
def test_a_hang_is_named_and_ctrl_c_ends_it(cli):
    timers = {
        "batches.watchdog.STALL_SECONDS": 1,
        "waiting.FIRST_WORD_SECONDS": 1,
        "store.leases.SECONDS": 3,
    }
    with started("run", troubled(None, "hangs", None), timers=timers) as process:
        until(lambda: status()["in_flight"] == [2] and status()["state"] == "stalled")
        said = " ".join(cli.text("status").split())
        assert "In flight fit 2 Stalled Fit 2 has run for" in said
        os.killpg(process.pid, signal.SIGINT)
        _, message = process.communicate(timeout=20)  # Dask would wait 30 s for the thread
    assert "nothing has finished. Fit 2 has run for" in message
    assert "--time-limit" in message
    assert message.splitlines()[-1].startswith("Interrupted. Finished fits are kept.")
    assert (status()["state"], 2 in status()["in_flight"]) == ("interrupted", True)
    assert cli("resume", *MODEL, "--time-limit", 1, "--workers", 1).status == 3
    assert errors() == [None, "It overran its time limit of 1 s.", None]
    assert tracker.check()["ok"]


@pytest.mark.slow
def test_a_fit_that_freezes_its_worker_overruns_too(monkeypatch):
    monkeypatch.setattr(watchdog, "FROZEN_SECONDS", 1.0)
    tracker.run(troubled("freezes", None, top="time_limit = 1"), workers=1)
    assert errors() == ["It overran its time limit of 1 s.", None]


@pytest.mark.slow
def test_a_fit_that_kills_the_process_is_named_and_resume_gets_past_it(cli, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)  # so that the killer's neighbours share its worker
    with started("run", troubled(None, None, None, "kills", None, None)) as process:
        assert process.wait(120) == 1
    assert (status()["state"], 4 in status()["in_flight"]) == ("interrupted", True)
    assert "when it stopped" in cli.text("status")
    assert cli("resume", *MODEL).status == 3
    assert errors() == [None, None, None, KILLED, None, None]


@pytest.mark.slow
def test_a_replay_that_kills_its_workers_says_so(monkeypatch):
    tracker.run(troubled(None))
    monkeypatch.setenv("KILL_WORKERS_OF", str(os.getpid()))
    with pytest.raises(tracker.TrackerError, match="killed one worker after another"):
        tracker.replay(1, model=Rate, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["the command", "--workers 0", "Python"])
def test_a_long_batch_moves_to_processes_only_from_the_command_line(where, cli, monkeypatch):
    monkeypatch.setattr(runs, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(runs, "LONG_SECONDS", 0)
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    sizes, start = [], watchdog.WorkerProcesses.__init__
    monkeypatch.setattr(
        watchdog.WorkerProcesses,
        "__init__",
        lambda self, address, size: sizes.append(size) or start(self, address, size),
    )
    if where == "Python":
        tracker.run(spec(), replicates=4)
    else:
        cli.text("run", spec(), "--replicates", 4, *(where.split() if where.startswith("-") else ()))
    assert sizes == ([2] if where == "the command" else [])
    assert contents("tracker.db") == undisturbed(4)


@pytest.mark.slow
def test_a_script_without_a_guard_can_have_a_time_limit():
    Path("script.py").write_text(
        "import tracker\nprint(tracker.fit('example:rockette', time_limit=60)['verdict'])"
    )
    assert run(sys.executable, "script.py", env={**os.environ, "PYTHONPATH": str(ROOT)}) == "clear\n"


@pytest.mark.slow
def test_workers_end_with_a_coordinator_that_is_killed():
    with started("run", troubled("waits"), "--time-limit", "600") as process:
        until(Path("begun").exists)
        (worker,) = workers_of(process.pid)
        process.kill()
        until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.slow
def test_workers_that_cannot_start_are_reported_and_nothing_is_stored(monkeypatch, cli):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    result = cli("fit", "example:rockette", "--workers", 1)
    assert (result.status, "end as soon as they start" in result.err) == (1, True)
    assert not Path("tracker.db").exists()


def test_a_time_limit_that_cannot_hold_is_refused(cli):
    assert "above 0" in cli.refused("fit", "example:rockette", "--time-limit", 0)
    assert "above 0" in cli.refused("run", troubled(None, top="time_limit = -1"))
    assert "must be a number" in cli.refused("run", spec(), "--time-limit", "nan")
    assert "Leave out --workers 0" in cli.refused("run", spec(), "--time-limit", 5, "--workers", 0)
    assert not Path("tracker.db").exists()


LOSE_AN_INTERRUPT = """
import os, signal, time, tracker.cli.main
class Doomed:
    def __del__(self):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)
def main():
    Doomed()
    time.sleep(600)
tracker.cli.main.main = main
"""


def test_a_ctrl_c_that_python_drops_is_delivered_again():
    with started(first=LOSE_AN_INTERRUPT) as process:
        assert (process.communicate(timeout=60)[1], process.returncode) == ("Interrupted.\n", 130)
